/* A FUSE file system whose root is a regular file. */
#include "os/served_file.h"

#ifdef HAVE_FUSE

#include "os/linux/system.h"
#include "os/mounts.h"
#include "os/thread.h"

#define FUSE_USE_VERSION 31

#include <fcntl.h>
#include <fuse_lowlevel.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <unistd.h>

#define VALID_SECONDS 3600.0

struct served_file {
    struct served_bytes bytes;
    char path[PATH_BYTES];
    struct thread thread;
    struct lock lock;
    struct condition has_started;
    enum {
        STARTING,
        SERVING,
        FAILED_TO_START
    } state;
    ffu_error failure; /* the first */
};

static void note_failure(fuse_req_t request, const ffu_error *error)
{
    struct served_file *file = fuse_req_userdata(request);
    if (!file->failure.code)
        file->failure = *error;
    fuse_reply_err(request, EIO);
}

static void get_attributes(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *opened)
{
    (void)opened;
    const struct served_file *file = fuse_req_userdata(request);
    struct stat status = {.st_ino = node,
                          .st_mode = S_IFREG | S_IRUSR | S_IWUSR,
                          .st_nlink = 1,
                          .st_size = (off_t)file->bytes.size};
    fuse_reply_attr(request, &status, VALID_SECONDS);
}

static size_t length_within(const struct served_file *file, size_t length, off_t offset)
{
    uint64_t left = (uint64_t)offset < file->bytes.size ? file->bytes.size - (uint64_t)offset : 0;
    return left < length ? (size_t)left : length;
}

static void read_bytes(fuse_req_t request, fuse_ino_t node, size_t length, off_t offset,
                       struct fuse_file_info *opened)
{
    (void)node, (void)opened;
    const struct served_file *file = fuse_req_userdata(request);
    ffu_error error;
    length = length_within(file, length, offset);
    char *data = malloc(length + 1);
    if (data ? !length ||
                   file->bytes.read(file->bytes.context, data, length, (uint64_t)offset, &error)
             : fail_memory(&error))
        fuse_reply_buf(request, data, length);
    else
        note_failure(request, &error);
    free(data);
}

static void write_bytes(fuse_req_t request, fuse_ino_t node, const char *data, size_t length,
                        off_t offset, struct fuse_file_info *opened)
{
    (void)node, (void)opened;
    const struct served_file *file = fuse_req_userdata(request);
    ffu_error error;
    if (length_within(file, length, offset) == length
            ? file->bytes.write(file->bytes.context, data, length, (uint64_t)offset, &error)
            : fail(&error, FFU_ERR_INVALID, "a tool tried to write past the end of the volume"))
        fuse_reply_write(request, length);
    else
        note_failure(request, &error);
}

/*
 * Only this thread has the connection among its descriptors. So when the program is killed, the
 * connection ends although another thread still waits for a tool that is waiting for this one.
 */
static int connect_and_mount(const char *path, ffu_error *error)
{
    char options[80];
    int fd = unshare(CLONE_FILES) == 0 ? open_fd("/dev/fuse", O_RDWR) : -1;
    snprintf(options, sizeof options, "fd=%d,rootmode=%o,user_id=%u,group_id=%u,allow_other", fd,
             (unsigned)S_IFREG, getuid(), getgid());
    if (fd >= 0 && mknod(path, S_IFREG, 0) == 0 &&
        mount("ffutool", path, "fuse", MS_NOSUID | MS_NODEV, options) == 0)
        return fd;
    error_set_errno(error, errno, "cannot show a volume as a file, through FUSE");
    return -1;
}

static struct fuse_session *start_session(struct served_file *file)
{
    static const struct fuse_lowlevel_ops operations = {
        .getattr = get_attributes, .read = read_bytes, .write = write_bytes};
    int fd = connect_and_mount(file->path, &file->failure);
    if (fd < 0)
        return NULL;
    char name[32], *words[] = {"ffutool"};
    snprintf(name, sizeof name, "/dev/fd/%d", fd); /* libfuse's word for what is mounted already */
    struct fuse_args args = FUSE_ARGS_INIT(1, words);
    struct fuse_session *session = fuse_session_new(&args, &operations, sizeof operations, file);
    fuse_opt_free_args(&args);
    if (session && fuse_session_mount(session, name) == 0)
        return session;
    if (session)
        fuse_session_destroy(session);
    error_set(&file->failure, FFU_ERR_IO, "libfuse cannot start");
    return NULL;
}

static void *serve(void *context)
{
    struct served_file *file = context;
    struct fuse_session *session = start_session(file);
    lock_take(&file->lock);
    file->state = session ? SERVING : FAILED_TO_START;
    condition_wake_all(&file->has_started);
    lock_release(&file->lock);
    if (session) {
        fuse_session_loop(session);
        fuse_session_destroy(session);
    }
    return NULL;
}

bool served_file_check_available(ffu_error *error)
{
    (void)error;
    return true;
}

struct served_file *served_file_open(const char *path, const struct served_bytes *bytes,
                                     ffu_error *error)
{
    struct served_file *file = calloc(1, sizeof *file);
    if (!file) {
        (void)fail_memory(error);
        return NULL;
    }
    file->bytes = *bytes;
    snprintf(file->path, sizeof file->path, "%s", path);
    condition_init(&file->has_started);
    if (!thread_start(&file->thread, serve, file, error)) {
        condition_destroy(&file->has_started);
        free(file);
        return NULL;
    }
    lock_take(&file->lock);
    while (file->state == STARTING)
        condition_wait(&file->has_started, &file->lock);
    lock_release(&file->lock);
    if (file->state == SERVING)
        return file;
    served_file_close(file, error);
    return NULL;
}

bool served_file_close(struct served_file *file, ffu_error *error)
{
    /* The force cuts the connection, though a copy of the mount may linger among other mounts. */
    umount2(file->path, MNT_FORCE | MNT_DETACH);
    thread_join(file->thread);
    unlink(file->path);
    bool ok = !file->failure.code;
    if (!ok)
        *error = file->failure;
    condition_destroy(&file->has_started);
    free(file);
    return ok;
}

#else

bool served_file_check_available(ffu_error *error)
{
    return fail(error, FFU_ERR_REFUSED,
                "this ffutool was built without libfuse3, which changing an image's files needs");
}

struct served_file *served_file_open(const char *path, const struct served_bytes *bytes,
                                     ffu_error *error)
{
    (void)path, (void)bytes;
    served_file_check_available(error);
    return NULL;
}

bool served_file_close(struct served_file *file, ffu_error *error)
{
    (void)file;
    return served_file_check_available(error);
}

#endif
