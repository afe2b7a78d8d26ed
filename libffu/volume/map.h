/* What a look at a volume has found. */
#ifndef VOLUME_MAP_H
#define VOLUME_MAP_H

#include "volume/gaps.h"

struct fsmap {
    char type[32];   /* "ntfs", "fat32", "exfat", "ext4", "BitLocker", ...; "" when unknown */
    char doubt[256]; /* why a recognised volume is kept whole; "" when mapped or unknown */
    range_set used;  /* offsets within the volume; the caller frees used.items */

    uint64_t size;           /* as the file system states it; 0 when unknown */
    uint64_t max_size;       /* what an NTFS or ext of this geometry can address; 0 when unknown */
    uint64_t free_bytes;     /* 0 on any doubt */
    uint64_t reserved_bytes; /* of those, what the tool that copies files will not use */
    uint32_t cluster_bytes;
    bool has_fixed_size; /* an ext that resize2fs refuses */
    bool needs_zeros;    /* what is not `used` must not keep a target's old content */
    bool has_errors;     /* an ext in which the kernel or e2fsck has found some */
    bool is_encrypted;
    bool is_unreadable; /* a bad sector in its structures is the reason for `doubt` */
};

/* What lies within `used` and need not be stored. */
struct fsmap_spare {
    gap_set gaps;         /* short runs of free space, in a fragmented volume */
    range_set page_files; /* the memory of the system's last run */
};

#endif
