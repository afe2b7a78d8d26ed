/* NTFS keeps a small file in its record, where the content outlives deletion and shortening. */
#ifndef VOLUME_NTFS_SCRUB_H
#define VOLUME_NTFS_SCRUB_H

#include "base/ranges.h"
#include "base/reader.h"

struct scrubbing {
    const struct reader *volume;
    const range_set *changed; /* only the records that lie here are looked at */
    bool (*write)(void *context, const void *data, size_t length, uint64_t offset,
                  ffu_error *error);
    void *context;
};

/* Zeros what is unused in them. Does nothing to a volume that is no sound NTFS. */
bool ntfs_scrub(const struct scrubbing *scrubbing, ffu_error *error);

#endif
