/* Questions about a finished plan. */
#include "flash/plan.h"

bool plan_add_written(const struct plan *plan, const range_set *listed, range_set *written,
                      ffu_error *error)
{
    range_set part = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < plan->moves.count; i++) {
        const struct move *move = &plan->moves.items[i];
        part.count = 0;
        ok = ranges_add_common(&part, &move->ranges, listed, error) &&
             ranges_add_all(written, &part, move->shift, error);
    }
    ranges_free(&part);
    return ok;
}

bool plan_add_table(const struct plan *plan, range_set *table, ffu_error *error)
{
    return patches_add_ranges(&plan->front, table, error) &&
           patches_add_ranges(&plan->back, table, error) &&
           ranges_add(table, 0, plan->head_bytes, error);
}

bool plan_enlarges(const struct plan *plan, const struct image_facts *image, size_t index)
{
    return index != GPT_NO_PARTITION && index == plan->grown &&
           plan->table.partitions.items[index].size > image->table.partitions.items[index].size;
}

bool plan_resizes(const struct plan *plan, size_t index)
{
    for (size_t i = 0; i < plan->resized.count; i++)
        if (plan->resized.items[i] == index)
            return true;
    return false;
}

bool plan_moves_partitions(const struct plan *plan)
{
    return plan->grown != GPT_NO_PARTITION || plan->closes_gaps;
}

uint64_t plan_written_bytes(const struct plan *plan, const range_set *listed)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < plan->moves.count; i++) {
        const range_set *ranges = &plan->moves.items[i].ranges;
        for (size_t k = 0; k < ranges->count; k++)
            bytes += ranges_bytes_within(listed, ranges->items[k].start, ranges->items[k].end);
    }
    return bytes;
}

uint64_t plan_bytes_in_place(const struct plan *plan, uint64_t start, uint64_t end)
{
    for (size_t i = 0; i < plan->moves.count; i++)
        if (!plan->moves.items[i].shift)
            return ranges_bytes_within(&plan->moves.items[i].ranges, start, end);
    return 0;
}

bool plan_origin(const struct plan *plan, uint64_t target_offset, uint64_t *image_offset)
{
    for (size_t i = 0; i < plan->moves.count; i++) {
        const struct move *move = &plan->moves.items[i];
        *image_offset = target_offset - (uint64_t)move->shift;
        if (*image_offset < MAX_DISK_BYTES && ranges_has(&move->ranges, *image_offset))
            return true;
    }
    return false;
}

bool plan_leave_out(struct plan *plan, const range_set *target_ranges, ffu_error *error)
{
    for (size_t i = 0; i < plan->moves.count; i++) {
        struct move *move = &plan->moves.items[i];
        if (!ranges_remove_all(&move->ranges, target_ranges, -move->shift, error))
            return false;
    }
    return true;
}
