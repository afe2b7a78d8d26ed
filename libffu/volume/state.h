/* What must be known of a file system before it is resized, or its files are changed. */
#ifndef VOLUME_STATE_H
#define VOLUME_STATE_H

#include "base/reader.h"

#define RESIZABLE_KINDS "only NTFS, and ext without bigalloc, can be"
/* The start of a volume, where NTFS and ext state their size. */
#define VOLUME_HEAD_BYTES 2048

struct fsmap;

struct volume_state {
    char type[32];      /* as in struct fsmap */
    uint64_t size;      /* the file system's own, which may differ from its partition's; or 0 */
    uint64_t max_size;  /* what its geometry can address; 0 when unknown */
    bool resizable;     /* it is of a kind that can be resized */
    char obstacle[256]; /* why this one cannot, with the cure; or "" */

    char unchangeable[288]; /* why its files cannot be changed, with the cure; or "" */
    uint64_t free_bytes;
    uint32_t cluster_bytes;
};

struct volume_state volume_state_of(const struct fsmap *map);
/* Of the volume in that range of the disk. */
bool volume_examine(const struct reader *disk, uint64_t offset, uint64_t size,
                    struct volume_state *state, ffu_error *error);
bool volume_check_changeable(const struct volume_state *state, ffu_error *error);
/* How much of a partition of that size the file system can fill. */
uint64_t volume_reach(const struct volume_state *state, uint64_t partition_size);
/* Whether it is so much smaller than that, that growing it is worth while. */
bool volume_has_room(const struct volume_state *state, uint64_t partition_size);
/* Where a resizable volume has the low 32 bits of its size. */
uint32_t volume_size_field(const struct volume_state *state);
bool volume_type_is_changeable(const char *type);
bool volume_type_is_ext(const char *type);
bool volume_type_is_fat(const char *type);
bool volume_type_is_ntfs(const char *type);
bool volume_type_is_resizable(const char *type);

#endif
