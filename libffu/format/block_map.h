/* Where each payload block ends up, once all of a store's writes have been played out. */
#ifndef FORMAT_BLOCK_MAP_H
#define FORMAT_BLOCK_MAP_H

#include "base/ranges.h"

/* One block, written `repeat` times in a row from a location. Of two writes, the later wins. */
struct placement {
    uint32_t block, index, repeat;
    unsigned order : 31, from_end : 1;
};

typedef VEC(struct placement) placement_list;

/* The byte at offset + i is byte (skip + i) % block size of the block. */
struct extent {
    uint64_t offset, length;
    uint32_t block, skip;
};

struct block_map {
    VEC(struct extent) extents; /* by offset; none overlap */
    uint32_t *by_block;         /* indexes into `extents`, by block and then offset */
    range_set listed;
    range_set from_end; /* the part of `listed` that DISK_END locations wrote */
};

/*
 * Plays out the writes of blocks [first_block, end_block) on a disk of `disk_size` bytes, which
 * every DISK_END location must lie within. Reorders `placements`.
 */
bool block_map_build(struct block_map *map, placement_list *placements, uint32_t block_size,
                     uint64_t disk_size, uint64_t first_block, uint64_t end_block,
                     ffu_error *error);
void block_map_free(struct block_map *map);

/* The index in `extents` of the first one that ends after `offset`, or the count. */
size_t block_map_find(const struct block_map *map, uint64_t offset);
/* The first position in `by_block` whose block is at least `block`, or the count. */
size_t block_map_find_block(const struct block_map *map, uint64_t block);

#endif
