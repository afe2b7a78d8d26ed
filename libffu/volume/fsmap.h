/* Which bytes of a volume its file system uses. */
#ifndef VOLUME_FSMAP_H
#define VOLUME_FSMAP_H

#include "base/reader.h"
#include "volume/map.h"

/*
 * On any doubt, `used` is the whole volume. Fails only for a read error, cancellation or lack of
 * memory. Of a fragmented volume, `used` includes short runs of free space.
 */
bool fsmap_read(const struct reader *volume, struct fsmap *map, ffu_error *error);
/* The same, and what of it is spare. The caller frees that too, in any case. */
bool fsmap_read_exactly(const struct reader *volume, struct fsmap *map, struct fsmap_spare *spare,
                        ffu_error *error);
/* What is in use, without those short runs, whatever memory that takes. The caller frees it. */
bool fsmap_find_used(const struct reader *volume, range_set *used, ffu_error *error);
/* Adds the clusters that the file system has marked as bad, as far as they can be told. */
bool fsmap_find_retired(const struct reader *volume, range_set *retired, ffu_error *error);

/* In rising order. */
enum system_sign {
    SYSTEM_NOT_SEEN,
    SYSTEM_MAY_BE_HIDDEN, /* it is encrypted */
    SYSTEM_SEEN,          /* an NTFS with \Windows\System32, or an ext with /etc */
};

bool fsmap_find_system(const struct reader *volume, enum system_sign *sign, ffu_error *error);

#endif
