/* What the files of this folder share. */
#ifndef OS_LINUX_SYSTEM_H
#define OS_LINUX_SYSTEM_H

#include "os/error.h"
#include "os/file_kind.h"

#include <errno.h>
#include <sys/stat.h>

struct file {
    int fd;
    char *name;
    enum file_kind kind;
};

/* An I/O error: the text, then ": " and the system's words for `number`, which stays in errno. */
void error_set_errno(ffu_error *error, int number, const char *format, ...) PRINTF_LIKE(3);
#define fail_errno(error, ...) (error_set_errno(error, errno, __VA_ARGS__), false)

/*
 * A program may be started with standard output or error closed. A file that took that number
 * would get its messages. So these give descriptors above 2, closed on exec, or -1 with errno.
 */
int open_fd(const char *path, int flags);
int copy_fd(int fd);
/* Takes what another call returned, -1 too. */
int raise_fd(int fd);
/* ioctl(), whose request has another type in each C library. */
int control_fd(int fd, unsigned long request, uintptr_t argument);

/* These move as much as they can. When that is too little, errno says why, or is 0 at the end. */
size_t read_fd_at(int fd, void *data, size_t length, uint64_t offset);
size_t write_fd_at(int fd, const void *data, size_t length, uint64_t offset);

/* Returns the length read, and adds a NUL. When it cannot be opened, that is 0 and errno says why.
 */
size_t read_small_file(const char *path, char *text, size_t size);
/* Each line, without its end. A file that cannot be opened has none. */
bool read_lines(const char *path, void (*visit)(char *line, void *context), void *context,
                ffu_error *error);

/* Leaves room for a socket's name within sun_path. */
#define MAX_TMPDIR_LENGTH 80
#define PRIVATE_FOLDER_BYTES (MAX_TMPDIR_LENGTH + sizeof "/ffutool-XXXXXX")
/* A new one that only this user can enter. `folder` needs PRIVATE_FOLDER_BYTES. */
bool make_private_folder(char *folder, ffu_error *error);

enum file_kind kind_of_status(const struct stat *status);
/* Takes `fd`, and closes it on failure. For -1, it reports errno. */
struct file *file_of_fd(int fd, const char *name, ffu_error *error);

#endif
