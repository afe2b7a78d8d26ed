#include "base/patch.h"

#include "base/bytes.h"

uint8_t *patches_add(patch_list *patches, uint64_t offset, const void *data, size_t length,
                     ffu_error *error)
{
    uint8_t *copy = vec_reserve(patches, 1, error) ? allocate(length, 1, error) : NULL;
    if (copy) {
        memcpy(copy, data, length);
        patches->items[patches->count++] = (struct patch){offset, length, copy};
    }
    return copy;
}

void patches_overlay(const patch_list *patches, uint8_t *data, size_t length, uint64_t offset)
{
    for (size_t i = 0; i < patches->count; i++) {
        const struct patch *patch = &patches->items[i];
        uint64_t start = max_u64(offset, patch->offset);
        uint64_t end = min_u64(offset + length, patch->offset + patch->length);
        if (start < end)
            memcpy(data + (start - offset), patch->data + (start - patch->offset),
                   (size_t)(end - start));
    }
}

static bool read_patches(void *patches, void *data, size_t length, uint64_t offset,
                         ffu_error *error)
{
    (void)error;
    patches_overlay(patches, memset(data, 0, length), length, offset);
    return true;
}

struct reader patches_reader(const patch_list *patches, uint64_t size)
{
    return (struct reader){.read = read_patches, .context = (void *)patches, .size = size};
}

bool patches_add_ranges(const patch_list *patches, range_set *ranges, ffu_error *error)
{
    for (size_t i = 0; i < patches->count; i++) {
        const struct patch *patch = &patches->items[i];
        if (!ranges_add(ranges, patch->offset, patch->offset + patch->length, error))
            return false;
    }
    return true;
}

void patches_free(patch_list *patches)
{
    for (size_t i = 0; i < patches->count; i++)
        free(patches->items[i].data);
    free(patches->items);
    *patches = (patch_list){0};
}

bool patches_touch(const patch_list *patches, uint64_t offset, size_t length)
{
    for (size_t i = 0; i < patches->count; i++)
        if (patches->items[i].offset < offset + length &&
            offset < patches->items[i].offset + patches->items[i].length)
            return true;
    return false;
}
