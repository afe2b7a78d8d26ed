#include "mount/serve.h"

#include "os/process.h"
#include "show/output.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define ASK_CHANGED_BYTES _IOR('F', 0xF0, uint64_t)

bool server_changed_bytes(const char *path, uint64_t *bytes, ffu_error *error)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    /* The request of ioctl() has another type in each C library. */
    bool ok = (fd >= 0 && syscall(SYS_ioctl, fd, ASK_CHANGED_BYTES, bytes) == 0) ||
              fail_system(error, path, "its server does not answer");
    if (fd >= 0)
        close(fd);
    return ok;
}

#ifdef HAVE_FUSE

#define FUSE_USE_VERSION 31

#include <errno.h>
#include <fuse.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <time.h>

struct served {
    const struct mount_files *files;
    time_t since;
};

static const struct served *served(void)
{
    return fuse_get_context()->private_data;
}

static const struct mount_file *find_file(const char *path)
{
    const struct mount_files *files = served()->files;
    for (size_t i = 0; i < files->count; i++)
        if (strcmp(files->items[i].name, path + 1) == 0)
            return &files->items[i];
    return NULL;
}

static int get_attributes(const char *path, struct stat *status, struct fuse_file_info *opened)
{
    (void)opened;
    const struct mount_file *file = find_file(path);
    if (!file && strcmp(path, "/") != 0)
        return -ENOENT;
    *status = (struct stat){
        .st_mode = file ? S_IFREG | (file->writable ? 0644 : 0444) : S_IFDIR | 0555,
        .st_nlink = file ? 1 : 2,
        .st_uid = getuid(),
        .st_gid = getgid(),
        .st_size = file ? (off_t)file->size : 0,
        /* Never fewer: tar and cp take a file without blocks for one large hole. */
        .st_blocks = file ? (blkcnt_t)((file->size + 511) / 512) : 0,
    };
    status->st_atime = status->st_mtime = status->st_ctime = served()->since;
    return 0;
}

static int list_folder(const char *path, void *listing, fuse_fill_dir_t add, off_t offset,
                       struct fuse_file_info *opened, enum fuse_readdir_flags flags)
{
    (void)path, (void)offset, (void)opened, (void)flags;
    const struct mount_files *files = served()->files;
    bool full = add(listing, ".", NULL, 0, 0) || add(listing, "..", NULL, 0, 0);
    for (size_t i = 0; !full && i < files->count; i++)
        full = add(listing, files->items[i].name, NULL, 0, 0);
    return full ? -ENOMEM : 0;
}

static int open_file(const char *path, struct fuse_file_info *opened)
{
    const struct mount_file *file = find_file(path);
    if (!file)
        return -ENOENT;
    if (!file->writable && (opened->flags & O_ACCMODE) != O_RDONLY)
        return -EROFS;
    if (opened->flags & O_TRUNC)
        return -EPERM;
    opened->fh = (uint64_t)(file - served()->files->items);
    /* A disk changes with its partitions' files, of which the kernel's cache would not hear. */
    opened->direct_io = served()->files->overlay && !file->writable;
    opened->keep_cache = !opened->direct_io;
    return 0;
}

/* To pretend otherwise would let cp skip holes, and leave old bytes where zeros belong. */
static int keep_size(const char *path, off_t size, struct fuse_file_info *opened)
{
    (void)opened;
    const struct mount_file *file = find_file(path);
    return file && file->size == (uint64_t)size ? 0 : -EPERM;
}

static int report(const ffu_error *error)
{
    print_line(stderr, "ffutool: %s", error->message);
    return error->code == FFU_ERR_MEMORY ? -ENOMEM : -EIO;
}

static size_t length_within(const struct mount_file *file, size_t length, off_t offset)
{
    uint64_t left = (uint64_t)offset < file->size ? file->size - (uint64_t)offset : 0;
    return left < length ? (size_t)left : length;
}

static int read_bytes(const char *path, char *data, size_t length, off_t offset,
                      struct fuse_file_info *opened)
{
    (void)path;
    const struct mount_files *files = served()->files;
    const struct mount_file *file = &files->items[opened->fh];
    uint64_t at = file->offset + (uint64_t)offset;
    length = length_within(file, length, offset);
    if (!length)
        return 0;
    ffu_error error;
    bool ok = files->overlay
                  ? ffu_overlay_read(files->overlay, file->store, data, length, at, &error)
                  : ffu_read(files->image, file->store, data, length, at, &error);
    return ok ? (int)length : report(&error);
}

static int write_bytes(const char *path, const char *data, size_t length, off_t offset,
                       struct fuse_file_info *opened)
{
    (void)path;
    const struct mount_files *files = served()->files;
    const struct mount_file *file = &files->items[opened->fh];
    length = length_within(file, length, offset);
    if (!length)
        return -ENOSPC;
    ffu_error error;
    bool ok = ffu_overlay_write(files->overlay, file->store, data, length,
                                file->offset + (uint64_t)offset, &error);
    return ok ? (int)length : report(&error);
}

static int flush_changes(const char *path, int only_data, struct fuse_file_info *opened)
{
    (void)path, (void)only_data, (void)opened;
    ffu_overlay *overlay = served()->files->overlay;
    ffu_error error;
    return !overlay || ffu_overlay_flush(overlay, &error) ? 0 : report(&error);
}

static int answer(const char *path, int question, void *address, struct fuse_file_info *opened,
                  unsigned flags, void *data)
{
    (void)path, (void)address, (void)opened, (void)flags;
    ffu_overlay *overlay = served()->files->overlay;
    if ((unsigned)question != ASK_CHANGED_BYTES || !overlay)
        return -ENOTTY;
    memcpy(data, &(uint64_t){ffu_overlay_changed_bytes(overlay)}, sizeof(uint64_t));
    return 0;
}

/* libfuse takes over only the signals that have no handler yet. */
static bool unmount_on_signals(struct fuse *fuse, ffu_error *error)
{
    signal(SIGINT, SIG_DFL);
    signal(SIGHUP, SIG_DFL);
    if (fuse_set_signal_handlers(fuse_get_session(fuse)) == 0)
        return true;
    set_error(error, FFU_ERR_IO, "cannot handle signals");
    return false;
}

static struct fuse *mount_files(const struct serve_request *request, struct served *context,
                                ffu_error *error)
{
    static const struct fuse_operations operations = {.getattr = get_attributes,
                                                      .readdir = list_folder,
                                                      .open = open_file,
                                                      .read = read_bytes,
                                                      .write = write_bytes,
                                                      .truncate = keep_size,
                                                      .fsync = flush_changes,
                                                      .ioctl = answer};
    char *words[] = {"ffutool", request->files->overlay ? "-orw" : "-oro",
                     "-odefault_permissions,fsname=ffutool,subtype=ffutool"};
    struct fuse_args args = FUSE_ARGS_INIT(3, words);
    struct fuse *fuse = fuse_new(&args, &operations, sizeof operations, context);
    if (!fuse)
        (void)memory_error(error);
    if (!fuse || !unmount_on_signals(fuse, error))
        return NULL;
    if (fuse_mount(fuse, request->folder) == 0)
        return fuse;
    set_error(error, FFU_ERR_IO,
              "%s: cannot mount here; that takes /dev/fuse, and either root, or fusermount3 "
              "and a folder of your own. 'ffutool extract' needs none of them",
              request->folder);
    return NULL;
}

/* Whoever reads the command's output must see it end with the command. */
static void leave_streams(bool keeps_errors)
{
    int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
    for (int fd = STDIN_FILENO; fd <= (keeps_errors ? STDOUT_FILENO : STDERR_FILENO); fd++)
        if (nothing < 0 || dup2(nothing, fd) < 0)
            close(fd);
}

/* Writes one ffu_error to `outcome`, with no code if it is mounted. */
static bool serve(const struct serve_request *request, int outcome)
{
    struct served context = {request->files, time(NULL)};
    ffu_error error = {0};
    struct fuse *fuse = mount_files(request, &context, &error);
    if (request->ends_with_command)
        prctl(PR_SET_PDEATHSIG, SIGTERM);
    leave_streams(request->reports_damage);
    /* The kernel holds requests back until the loop runs, so the mount is usable from here on. */
    bool ok = write(outcome, &error, sizeof error) > 0 && fuse;
    int end = ok ? fuse_loop_mt(fuse, false) : 0;
    /* Positive is a signal, and the other is an unmount that overtakes a last request. */
    ok = ok && (end >= 0 || end == -ECONNABORTED);
    if (fuse)
        fuse_unmount(fuse);
    return (!request->files->overlay || ffu_overlay_flush(request->files->overlay, &error)) && ok;
}

bool server_start(const struct serve_request *request, struct program *server, ffu_error *error)
{
    int ends[2];
    if (was_interrupted()) {
        set_error(error, FFU_ERR_CANCELLED, "interrupted; nothing was mounted");
        return false;
    }
    if (pipe2(ends, O_CLOEXEC) != 0)
        return fail_system(error, request->folder, "cannot serve the mount");
    pid_t pid = program_fork(server, "the mount's server", error);
    if (pid == 0) {
        close(ends[0]);
        _exit(serve(request, ends[1]) ? 0 : FFU_ERR_IO);
    }
    close(ends[1]);
    ssize_t length;
    while ((length = read(ends[0], error, sizeof *error)) < 0 && errno == EINTR)
        continue;
    close(ends[0]);
    if (length > 0 && !error->code)
        return true;
    program_wait(server);
    return pid > 0 && length <= 0 && program_fail(server, error);
}

#else

bool server_start(const struct serve_request *request, struct program *server, ffu_error *error)
{
    (void)request, (void)server;
    set_error(error, FFU_ERR_REFUSED,
              "this ffutool was built without libfuse3, which mount needs; 'ffutool extract' "
              "writes the same files");
    return false;
}

#endif
