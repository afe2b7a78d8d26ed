/* Sets of byte ranges, kept sorted, with neighbours merged. */
#ifndef BASE_RANGES_H
#define BASE_RANGES_H

#include "base/vec.h"

struct range {
    uint64_t start, end; /* `end` is exclusive */
};

typedef VEC(struct range) range_set;

/* Constant time when ranges come in rising order. An empty range is ignored. */
bool ranges_add(range_set *set, uint64_t start, uint64_t end, ffu_error *error);
bool ranges_remove(range_set *set, uint64_t start, uint64_t end, ffu_error *error);
/* The index of the first range that ends after `offset`, or the count. */
size_t ranges_find(const range_set *set, uint64_t offset);
/* How many bytes of [start, end) are in the set. */
uint64_t ranges_bytes_within(const range_set *set, uint64_t start, uint64_t end);

#endif
