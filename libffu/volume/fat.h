#ifndef VOLUME_FAT_H
#define VOLUME_FAT_H

#include "volume/stream.h"

#define FIRST_CLUSTER 2U
#define FAT_NAME_BYTES 14

struct fat {
    unsigned bits;
    unsigned copies; /* that are in use, from `table_at` on */
    uint32_t cluster_bytes;
    uint64_t table_at, table_bytes, data_at, clusters;
};

/* From the boot sector, which is `scan->head`. */
bool fat_read_geometry(struct scan *scan, struct fat *fat);
/* `table` is a piece of the allocation table that starts with an even entry. */
uint32_t fat_entry(const struct fat *fat, const uint8_t *table, size_t index);
/* As ntfs_find(), for names of at most 13 letters. Close `file` in any case. */
bool fat_find(struct scan *scan, const struct fat *fat, const char *path, struct stream *file,
              bool *found);
/* The folders in one that fat_find() has opened. A longer name is given in its short form. */
bool fat_list_folders(struct scan *scan, const struct stream *folder, char (*names)[FAT_NAME_BYTES],
                      size_t room, size_t *count);

#endif
