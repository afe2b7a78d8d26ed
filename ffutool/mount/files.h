/* The files that a mounted image shows: each store's disk, and each partition. */
#ifndef FFUTOOL_MOUNT_FILES_H
#define FFUTOOL_MOUNT_FILES_H

#include <ffu/ffu.h>

struct mount_file {
    char name[96];
    uint32_t store;
    uint32_t partition; /* 0: the whole disk */
    uint64_t offset, size;
    bool writable;
};

struct mount_files {
    ffu_image *image;
    ffu_overlay *overlay;     /* NULL: the mount is read-only */
    struct mount_file *items; /* the caller frees this */
    size_t count;
};

bool mount_files_list(struct mount_files *files, ffu_image *image, bool writable, ffu_error *error);
/* Only that one, for its driver. */
bool mount_files_of_volume(struct mount_files *files, ffu_image *image, const ffu_volume *volume,
                           bool writable, ffu_error *error);

#endif
