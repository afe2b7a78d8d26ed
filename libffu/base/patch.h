/* Small runs of bytes that belong at fixed places on a disk, such as a partition table's parts. */
#ifndef BASE_PATCH_H
#define BASE_PATCH_H

#include "base/ranges.h"
#include "base/reader.h"

struct patch {
    uint64_t offset;
    size_t length;
    uint8_t *data;
};

typedef VEC(struct patch) patch_list;

/* Adds a copy of `data`, and returns it for further editing. */
uint8_t *patches_add(patch_list *patches, uint64_t offset, const void *data, size_t length,
                     ffu_error *error);
/* Lays the patches over `data`, which holds the disk's bytes from `offset` on. */
void patches_overlay(const patch_list *patches, uint8_t *data, size_t length, uint64_t offset);
bool patches_touch(const patch_list *patches, uint64_t offset, size_t length);
/* A disk of zeros with the patches on it. */
struct reader patches_reader(const patch_list *patches, uint64_t size);
bool patches_add_ranges(const patch_list *patches, range_set *ranges, ffu_error *error);
void patches_free(patch_list *patches);

#endif
