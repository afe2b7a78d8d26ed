#include "mount/loop.h"

#include "mount/program.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

/* Another program may take the free device first. */
#define ATTEMPTS 20

static int attach_free_device(int control, int file, int access, const char *link)
{
    char path[32];
    int number = ioctl(control, LOOP_CTL_GET_FREE);
    snprintf(path, sizeof path, "/dev/loop%d", number);
    int device = number >= 0 ? open(path, access) : -1;
    if (device < 0)
        return -1;
    bool is_attached = ioctl(device, LOOP_SET_FD, file) == 0;
    struct loop_info64 settings = {.lo_flags = LO_FLAGS_AUTOCLEAR};
    unlink(link);
    if (is_attached && ioctl(device, LOOP_SET_STATUS64, &settings) == 0 && symlink(path, link) == 0)
        return device;
    int cause = errno;
    if (is_attached)
        ioctl(device, LOOP_CLR_FD, 0);
    close(device);
    errno = cause;
    return -1;
}

int loop_attach(const char *path, bool writable, const char *link, ffu_error *error)
{
    int access = O_CLOEXEC | (writable ? O_RDWR : O_RDONLY), device = -1;
    int file = open(path, access);
    int control = file >= 0 ? open("/dev/loop-control", O_RDWR | O_CLOEXEC) : -1;
    for (int i = 0; control >= 0 && device < 0 && i < ATTEMPTS; i++)
        device = attach_free_device(control, file, access, link);
    if (device < 0)
        fail_system(error, "/dev/loop-control", "cannot get a loop device");
    if (control >= 0)
        close(control);
    if (file >= 0)
        close(file);
    return device;
}
