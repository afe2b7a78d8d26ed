/*
 * The sectors by which a volume is recognised: its signatures, and the copies of them from which a
 * checker would bring it back. Offsets are within the volume.
 */
#ifndef VOLUME_MARKS_H
#define VOLUME_MARKS_H

#include "base/ranges.h"
#include "base/reader.h"

/* Where tools look for marks in a partition of that size, whatever is in it. */
bool marks_add_places(uint64_t size, uint32_t sector_size, range_set *places, ffu_error *error);
/* The marks that this volume has. Its first sector always counts as one. */
bool marks_find(const struct reader *volume, uint32_t sector_size, range_set *marks,
                ffu_error *error);

#endif
