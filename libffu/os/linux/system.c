#include "os/linux/system.h"

#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

void error_set_errno(ffu_error *error, int number, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    vsnprintf(error->message, sizeof error->message, format, args);
    va_end(args);
    /* A path too long to fit must not push the cause out. */
    const char *cause = strerror(number);
    error->message[sizeof error->message - sizeof ": " - strlen(cause)] = '\0';
    error_append(error, ": %s", cause);
    error->code = number == ENOMEM ? FFU_ERR_MEMORY : FFU_ERR_IO;
    errno = number;
}

int copy_fd(int fd)
{
    return fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
}

int raise_fd(int fd)
{
    if (fd < 0 || fd > STDERR_FILENO)
        return fd;
    int raised = copy_fd(fd), cause = errno;
    close(fd);
    errno = cause;
    return raised;
}

int open_fd(const char *path, int flags)
{
    return raise_fd(open(path, flags | O_CLOEXEC, 0666));
}

int control_fd(int fd, unsigned long request, uintptr_t argument)
{
#ifdef __GLIBC__
    return ioctl(fd, request, argument);
#else
    return ioctl(fd, (int)request, argument);
#endif
}

size_t read_fd_at(int fd, void *data, size_t length, uint64_t offset)
{
    size_t done = 0;
    while (done < length) {
        ssize_t n = pread(fd, (uint8_t *)data + done, length - done, (off_t)(offset + done));
        if (n == 0)
            errno = 0;
        if (n > 0)
            done += (size_t)n;
        else if (errno != EINTR)
            break;
    }
    return done;
}

size_t write_fd_at(int fd, const void *data, size_t length, uint64_t offset)
{
    size_t done = 0;
    while (done < length) {
        ssize_t n = pwrite(fd, (const uint8_t *)data + done, length - done, (off_t)(offset + done));
        if (n == 0)
            errno = ENOSPC;
        if (n > 0)
            done += (size_t)n;
        else if (errno != EINTR)
            break;
    }
    return done;
}

size_t read_small_file(const char *path, char *text, size_t size)
{
    size_t got = 0;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd >= 0) {
        got = read_fd_at(fd, text, size - 1, 0);
        close(fd);
    }
    text[got] = '\0';
    return got;
}

bool read_lines(const char *path, void (*visit)(char *line, void *context), void *context,
                ffu_error *error)
{
    if (access(path, R_OK) != 0)
        return true;
    FILE *stream = fopen(path, "re");
    if (!stream)
        return fail_errno(error, "%s: cannot open", path);
    char *line = NULL;
    size_t room = 0;
    while (getline(&line, &room, stream) >= 0) {
        line[strcspn(line, "\n")] = '\0';
        visit(line, context);
    }
    bool ok = feof(stream) || fail_errno(error, "%s: cannot read", path);
    free(line);
    fclose(stream);
    return ok;
}

enum file_kind kind_of_status(const struct stat *status)
{
    if (S_ISREG(status->st_mode))
        return KIND_FILE;
    if (S_ISDIR(status->st_mode))
        return KIND_FOLDER;
    return S_ISBLK(status->st_mode) ? KIND_DEVICE : KIND_STREAM;
}

struct file *file_of_fd(int fd, const char *name, ffu_error *error)
{
    struct stat status;
    size_t name_bytes = strlen(name) + 1;
    struct file *file =
        fd >= 0 && fstat(fd, &status) == 0 ? malloc(sizeof *file + name_bytes) : NULL;
    if (!file) {
        error_set_errno(error, errno, "%s: cannot open", name);
        if (fd >= 0)
            close(fd);
        return NULL;
    }
    file->fd = fd;
    file->name = memcpy(file + 1, name, name_bytes);
    file->kind = S_ISCHR(status.st_mode) && isatty(fd) ? KIND_TERMINAL : kind_of_status(&status);
    return file;
}

bool make_private_folder(char *folder, ffu_error *error)
{
    const char *top = secure_getenv("TMPDIR");
    if (!top || *top != '/' || strlen(top) > MAX_TMPDIR_LENGTH)
        top = "/tmp";
    snprintf(folder, PRIVATE_FOLDER_BYTES, "%s/ffutool-XXXXXX", top);
    return mkdtemp(folder) || fail_errno(error, "cannot make a folder in %s (see TMPDIR)", top);
}
