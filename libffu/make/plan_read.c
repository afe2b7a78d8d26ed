#include "make/plan_read.h"

#include "format/batch.h"
#include "make/bad_sectors.h"

bool plan_read(const struct disk_plan *plan, uint8_t *data, size_t length, uint64_t offset,
               ffu_error *error)
{
    const struct range *kept = plan->keep.items;
    uint64_t end = min_u64(offset + length, plan->source->size), at = offset;
    size_t first = ranges_find(&plan->keep, offset), last = first;
    while (offset < end && last < plan->keep.count && kept[last].start < end)
        last++;
    if (first < last) {
        /* One read across the small gaps is faster than one for each piece. */
        uint64_t start = max_u64(offset, kept[first].start);
        if (!bad_sectors_read(plan, data + (start - offset),
                              (size_t)(min_u64(end, kept[last - 1].end) - start), start, error))
            return false;
    }
    for (size_t i = first; i < last; i++) {
        memset(data + (at - offset), 0, (size_t)(max_u64(at, kept[i].start) - at));
        at = min_u64(end, kept[i].end);
    }
    memset(data + (at - offset), 0, (size_t)(offset + length - at));
    for (struct range gap = {offset, offset}; gap.end < end;) {
        gap = plan_next_unused(plan, gap.end, end);
        memset(data + (gap.start - offset), 0, (size_t)(gap.end - gap.start));
    }
    patches_overlay(&plan->mends, data, length, offset);
    return true;
}

const uint8_t *plan_known_digest(const struct disk_plan *plan, uint64_t offset, uint32_t length)
{
    uint64_t end = offset + length;
    bool is_unchanged = plan->original && end <= plan->source->size &&
                        !ranges_bytes_within(plan->rewritten, offset, end) &&
                        ranges_bytes_within(&plan->keep, offset, end) == length &&
                        plan_next_unused(plan, offset, end).start == end &&
                        !patches_touch(&plan->mends, offset, length);
    return is_unchanged ? store_digest_of(plan->original, offset, length) : NULL;
}
