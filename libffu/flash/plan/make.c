/* Making a plan, and holding a pipe to what it has promised. */
#include "base/size_text.h"
#include "flash/plan/steps.h"

static bool check_size(const struct image_facts *image, const struct target_facts *target,
                       ffu_error *error)
{
    if (round_down(target->size, image->table.sector_size) >= image->min_size)
        return true;
    error_set(error, FFU_ERR_REFUSED, "is too small: it has %s, and the image needs %s",
              exact_size_text(target->size).text, exact_size_text(image->min_size).text);
    if (image->table_known == TABLE_UNKNOWN)
        error_append(error, "; from a file it might need less, if that is not packed");
    else if (gpt_min_size(&image->table) <= target->size)
        error_append(error, ", for data behind its last partition; an image that is captured "
                            "without --all-blocks leaves that out");
    else if (image->optimized_size && image->optimized_size <= target->size)
        error_append(error, "; 'ffutool optimize' should bring that down to about %s",
                     size_text(image->optimized_size).text);
    return false;
}

static bool check_kind(const struct image_facts *image, const struct target_facts *target,
                       ffu_error *error)
{
    bool is_bare = image->table_known == TABLE_EXACT && image->table.scheme == GPT_SCHEME_NONE;
    if (target->is_partition && !is_bare)
        return fail(error, FFU_ERR_REFUSED,
                    "is a partition, and the image is of a whole disk; give the disk");
    if (target->sector_size && target->sector_size != image->table.sector_size)
        return fail(error, FFU_ERR_REFUSED,
                    "has %u-byte sectors, and the image is for %u-byte sectors; its partition "
                    "table and file systems would not work there. Many NVMe disks can be formatted "
                    "to the other size, which erases them: 'nvme id-ns -H DISK' lists the formats, "
                    "and 'nvme format --lbaf=N DISK' sets one",
                    target->sector_size, image->table.sector_size);
    return true;
}

static bool table_for_target(struct plan *plan, const struct plan_input *input, ffu_error *error)
{
    const struct image_facts *image = input->image;
    uint64_t size = round_down(input->target->size, image->table.sector_size);
    plan->closes_gaps = image->gaps_close_from && size < gpt_min_size(&image->table);
    if (!gpt_copy(&plan->table, &image->table, error) ||
        (plan->closes_gaps && !gpt_close_gaps(&plan->table, image->gaps_close_from, error)))
        return false;
    gpt_resize_disk(&plan->table, size);
    return true;
}

bool plan_make(struct plan *plan, const struct plan_input *input, ffu_error *error)
{
    *plan = (struct plan){.grown = GPT_NO_PARTITION};
    if (!check_kind(input->image, input->target, error))
        return false;
    if (input->image->restored.count)
        return plan_restore(plan, input, error) && plan_copies(plan, input, error);
    if (!check_size(input->image, input->target, error))
        return false;
    if (!table_for_target(plan, input, error) || !plan_growth(plan, input, error))
        return false;
    if (!plan_check_device_data(plan, input, error))
        return false;
    return plan_lay_out(plan, input, error) && plan_settle_the_rest(plan, input, error) &&
           plan_copies(plan, input, error);
}

static void free_fates(struct plan *plan)
{
    for (size_t i = 0; i < plan->moves.count; i++)
        ranges_free(&plan->moves.items[i].ranges);
    plan->moves.count = 0;
    ranges_free(&plan->zeroed);
    ranges_free(&plan->kept);
    ranges_free(&plan->wiped);
    ranges_free(&plan->wiped_first);
    ranges_free(&plan->held);
    patches_free(&plan->back);
    patches_free(&plan->front);
}

void plan_free(struct plan *plan)
{
    free_fates(plan);
    free(plan->moves.items);
    free(plan->resized.items);
    gpt_free(&plan->table);
    for (size_t i = 0; i < plan->warnings.count; i++)
        free(plan->warnings.items[i]);
    free(plan->warnings.items);
    *plan = (struct plan){.grown = GPT_NO_PARTITION};
}

static size_t index_of_same(const struct gpt_table *table, const struct gpt_partition *partition)
{
    for (size_t i = 0; i < table->partitions.count; i++)
        if (table->partitions.items[i].offset == partition->offset &&
            table->partitions.items[i].size == partition->size)
            return i;
    return GPT_NO_PARTITION;
}

static bool has_all_of(const struct gpt_table *table, const struct gpt_table *other)
{
    /* Logical partitions are out of sight when their links have passed without being held. */
    for (size_t i = 0; i < other->partitions.count; i++) {
        const struct gpt_partition *partition = &other->partitions.items[i];
        if (partition->size && index_of_same(table, partition) == GPT_NO_PARTITION &&
            !(table->hides_logical && partition->number > GPT_MBR_PRIMARIES))
            return false;
    }
    return true;
}

static bool is_as_promised(const struct plan *plan, const struct image_facts *promised,
                           const struct image_facts *arrived)
{
    const struct gpt_table *table = &promised->table, *real = &arrived->table;
    if (promised->table_known == TABLE_UNKNOWN)
        return true;
    if (promised->table_known == TABLE_EXACT)
        return gpt_equal(table, real) &&
               ranges_contain(&promised->unpartitioned_data, &arrived->unpartitioned_data);
    /* A partition that the manifest has left out matters only if it should have moved. */
    return table->scheme == real->scheme && has_all_of(real, table) &&
           (!plan_moves_partitions(plan) || has_all_of(table, real)) &&
           (!plan->closes_gaps || promised->gaps_close_from == arrived->gaps_close_from);
}

static bool take_positions(struct plan *plan, const struct gpt_table *planned,
                           const struct gpt_table *promised, const struct gpt_table *real,
                           ffu_error *error)
{
    for (size_t i = 0; i < planned->partitions.count; i++) {
        size_t index = index_of_same(real, &promised->partitions.items[i]);
        plan->table.partitions.items[index].offset = planned->partitions.items[i].offset;
        plan->table.partitions.items[index].size = planned->partitions.items[i].size;
    }
    plan->grown = index_of_same(real, &promised->partitions.items[plan->grown]);
    if (plan->resized.count)
        plan->resized.items[0] = plan->grown;
    gpt_store_positions(&plan->table, real);
    return gpt_partitions_end(&plan->table) <= gpt_growth_limit(real, plan->grown) ||
           fail(error, FFU_ERR_INVALID, "the image's hybrid MBR cannot address the grown disk");
}

bool plan_confirm(struct plan *plan, const struct plan_input *input,
                  const struct image_facts *arrived, ffu_error *error)
{
    const struct image_facts *promised = input->image;
    if (!is_as_promised(plan, promised, arrived))
        return (promised->restored.count || check_size(arrived, input->target, error)) &&
               fail(error, FFU_ERR_INVALID, "the image is not what its manifest says");
    if (promised->table_known == TABLE_EXACT || promised->restored.count)
        return true;

    struct target_facts target = *input->target;
    target.own_volumes = NULL; /* they go by the promised table's order */
    const struct plan_input known = {arrived, &target, input->options};
    struct gpt_table planned = plan->table;
    bool ok = table_for_target(plan, &known, error) &&
              (plan->grown == GPT_NO_PARTITION ||
               take_positions(plan, &planned, &promised->table, &arrived->table, error));
    gpt_free(&planned);
    free_fates(plan);
    return ok && plan_check_device_data(plan, &known, error) && plan_lay_out(plan, &known, error) &&
           plan_settle_the_rest(plan, &known, error);
}
