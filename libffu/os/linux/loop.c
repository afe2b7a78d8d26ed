#include "os/loop.h"

#include "os/linux/sysfs.h"
#include "os/linux/system.h"

#include <fcntl.h>
#include <linux/loop.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define LOOP_CONTROL "/dev/loop-control"
#define ATTEMPTS 16 /* another program may take the free device first */

#define LOOP_PATH_BYTES 32

/* Opening the control device is what loads the module, where it can be loaded. */
static bool find_free_device(char path[LOOP_PATH_BYTES])
{
    snprintf(path, LOOP_PATH_BYTES, LOOP_CONTROL);
    int control = open_fd(path, O_RDWR);
    if (control < 0)
        return false;
    int number = control_fd(control, LOOP_CTL_GET_FREE, 0), cause = errno;
    close(control);
    errno = cause;
    if (number >= 0)
        snprintf(path, LOOP_PATH_BYTES, "/dev/loop%d", number);
    return number >= 0;
}

bool loop_check_available(ffu_error *error)
{
    char path[LOOP_PATH_BYTES];
    bool found = find_free_device(path);
    if (found && faccessat(AT_FDCWD, path, R_OK | W_OK, AT_EACCESS) == 0)
        return true;
    error_set_errno(error, errno,
                    "growing a file system, or copying files into it, needs a loop device: %s",
                    path);
    if (errno == EACCES || errno == EPERM)
        error_append(error, "; run as root");
    else if (found)
        error_append(error, "; in a container, give it the host's /dev");
    else
        error_append(error, "; load the kernel's loop module with 'modprobe loop'");
    error->code = FFU_ERR_REFUSED;
    return false;
}

static bool configure(int fd, const struct loop_config *config)
{
    if (control_fd(fd, LOOP_CONFIGURE, (uintptr_t)config) == 0)
        return true;
    /* Before Linux 5.8, it takes three steps. */
    if ((errno != EINVAL && errno != ENOTTY) || control_fd(fd, LOOP_SET_FD, config->fd) != 0)
        return false;
    if (control_fd(fd, LOOP_SET_STATUS64, (uintptr_t)&config->info) == 0 &&
        control_fd(fd, LOOP_SET_BLOCK_SIZE, config->block_size) == 0)
        return true;
    int cause = errno;
    control_fd(fd, LOOP_CLR_FD, 0);
    errno = cause;
    return false;
}

/* Returns its descriptor, or -1 with errno. */
static int attach(const struct loop_config *config, char path[LOOP_PATH_BYTES])
{
    int fd = find_free_device(path) ? open_fd(path, O_RDWR) : -1;
    if (fd < 0 || configure(fd, config))
        return fd;
    int cause = errno;
    close(fd);
    errno = cause;
    return -1;
}

struct file *loop_open(const struct disk *disk, uint64_t offset, uint64_t size,
                       uint32_t sector_size, ffu_error *error)
{
    struct loop_config config = {
        .fd = (uint32_t)disk_file(disk)->fd,
        .block_size = sector_size,
        .info = {.lo_offset = offset, .lo_sizelimit = size, .lo_flags = LO_FLAGS_AUTOCLEAR},
    };
    char path[LOOP_PATH_BYTES];
    int fd = attach(&config, path);
    for (int i = 1; fd < 0 && i < ATTEMPTS && (errno == EBUSY || errno == EAGAIN); i++)
        fd = attach(&config, path);
    if (fd < 0) {
        error_set_errno(error, errno, "cannot set up a loop device");
        return NULL;
    }
    struct file *device = file_of_fd(fd, path, error);
    /* Tools fill whatever they are given, so a limit that was ignored would cost the next volume.
     */
    if (!device || file_length(device) == size)
        return device;
    error_set(error, FFU_ERR_IO, "%s: the kernel made it %" PRIu64 " bytes long, not %" PRIu64,
              path, file_length(device), size);
    file_close(device);
    return NULL;
}

bool loop_count_writes(const struct file *device, uint64_t *count)
{
    enum {
        SECTORS_WRITTEN = 7,
        SECTORS_DISCARDED = 14,
    };
    struct stat status;
    char fields[512], *at = fields;
    if (fstat(device->fd, &status) != 0 || !sysfs_number(status.st_rdev, "queue/iostats") ||
        !sysfs_text(status.st_rdev, "stat", fields, sizeof fields))
        return false;
    *count = 0;
    for (int field = 1; field <= SECTORS_DISCARDED; field++) {
        uint64_t value = strtoull(at, &at, 10);
        *count += field == SECTORS_WRITTEN || field == SECTORS_DISCARDED ? value : 0;
    }
    return true;
}
