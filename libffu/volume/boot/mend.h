/* Keeping a disk bootable when its partitions move. */
#ifndef VOLUME_BOOT_MEND_H
#define VOLUME_BOOT_MEND_H

#include "volume/boot/references.h"

struct moved_disk {
    struct table_change tables;
    const struct reader *content;
    const struct gpt_table *layout; /* of `content`: one of the two tables */
    const range_set *kept;          /* may be NULL; a volume that reaches into it must not change */
};

/*
 * Adds the sectors, at their new places, that mend the moved volumes' boot sectors and the files
 * in which Windows names them. For a file that cannot be mended, it warns with the command to run.
 */
bool boot_mend(const struct moved_disk *disk, patch_list *patches, const ffu_monitor *monitor,
               const char *disk_name, ffu_error *error);

/* The same for the volume in one partition alone. */
bool boot_mend_one(const struct moved_disk *disk, size_t index, patch_list *patches,
                   const ffu_monitor *monitor, const char *disk_name, ffu_error *error);

/* A Windows that would no longer start if its partition moved. */
struct pinned_windows {
    uint64_t offset; /* of the partition, or 0 */
    char why[384];
};

#define PINNED_REFUSAL                                                                        \
    "Windows' partition would move, and it would no longer start, as %s; capture it after a " \
    "full shutdown"

/* Of several, the last, as that is the first to move. */
bool boot_find_pinned(const struct reader *disk, const struct gpt_table *table,
                      struct pinned_windows *pinned, ffu_error *error);

#endif
