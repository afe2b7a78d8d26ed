/* What the system knows about disks. Nothing here opens one, so a hung disk does no harm. */
#ifndef OS_DISK_LIST_H
#define OS_DISK_LIST_H

#include "os/storage.h"

#include <ffu/ffu.h>

struct disk_facts {
    ffu_disk disk; /* points into this struct, so do not copy it */
    char model[128], serial[128], port[48];
    bool is_partition;
};

/* `path` names a device, and must outlive `facts`. */
void disk_describe(const char *path, struct disk_facts *facts);
/* Each whole disk, in name order, with why it is in use. */
bool disks_list(void (*found)(void *context, const ffu_disk *disk), void *context,
                ffu_error *error);
/*
 * Names a disk whose table has this id: a GPT's 16 bytes or an MBR's 4, as they lie on the disk.
 * Only for a warning, as it finds only what the system has noted.
 */
bool find_disk_with_id(const uint8_t *id, size_t length, const struct storage *except,
                       size_t except_count, char *path, size_t path_size);

#endif
