/* What shows a volume's files: ntfs-3g, fuse2fs, the kernel's vfat, or a copy made by mtools. */
#ifndef FFUTOOL_MOUNT_DRIVER_H
#define FFUTOOL_MOUNT_DRIVER_H

#include "mount/program.h"
#include "mount/workplace.h"

struct driver_job {
    const char *file_system;
    const struct workplace *place;
    const char *folder;
    bool writable;
    bool is_resumed; /* an earlier driver may have been stopped midway */
};

/* Whether there is a way to show it, before anything is made. */
bool driver_check(const struct driver_job *job, ffu_error *error);
/* Returns when the files are there. `driver` runs if it takes a process, perhaps on failure too. */
bool driver_mount(const struct driver_job *job, struct program *driver, ffu_error *error);

#endif
