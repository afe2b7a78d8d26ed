/*
 * Where the table and each of the image's bytes go. Partitions come first. The table and the data
 * outside the partitions then claim their bytes, and a byte that is claimed twice is a refusal.
 * The zeros that fill up the image's blocks claim nothing, and go only where there is room.
 */
#include "base/size_text.h"
#include "flash/plan/steps.h"
#include "format/unpartitioned.h"

struct layout {
    struct plan *plan;
    const struct plan_input *input;
    range_set claimed; /* on the target */
    int64_t end_shift; /* from the image's end to the target's */
    /* On the image's disk: what is listed outside the partitions, by whether it follows the end. */
    range_set staying, floating;
};

bool plan_add_move(struct plan *plan, const range_set *ranges, int64_t shift, ffu_error *error)
{
    size_t i = 0;
    while (i < plan->moves.count && plan->moves.items[i].shift != shift)
        i++;
    if (i == plan->moves.count && !vec_push(&plan->moves, (struct move){.shift = shift}, error))
        return false;
    return ranges_add_all(&plan->moves.items[i].ranges, ranges, 0, error);
}

static bool claim(struct layout *layout, const char *claimant, const range_set *ranges,
                  int64_t shift, ffu_error *error)
{
    struct range twice = ranges_first_common(ranges, shift, &layout->claimed);
    if (!twice.end)
        return ranges_add_all(&layout->claimed, ranges, shift, error);
    error_set(error, FFU_ERR_REFUSED, "%s would be lost: its place, at %s, would be ", claimant,
              exact_size_text(twice.start).text);
    if (twice.start < layout->plan->table.disk_size)
        gpt_append_place(&layout->plan->table, twice.start, error);
    else
        error_append(error, "past the end");
    if (layout->plan->grown != GPT_NO_PARTITION)
        error_append(error, "; apply the image without growing it, or capture the disk so that "
                            "only its partitions are stored");
    return false;
}

static bool place_partitions(struct layout *layout, ffu_error *error)
{
    const struct gpt_table *own = &layout->input->image->table, *table = &layout->plan->table;
    for (size_t i = 0; i < own->partitions.count; i++) {
        const struct gpt_partition *from = &own->partitions.items[i];
        const struct gpt_partition *to = &table->partitions.items[i];
        struct range content = {from->offset, from->offset + min_u64(from->size, to->size)};
        if (gpt_holds_data(own, from) &&
            !plan_add_move(layout->plan, &(range_set){&content, 1, 1},
                           (int64_t)(to->offset - from->offset), error))
            return false;
    }
    return gpt_add_data_ranges(table, &layout->claimed, error);
}

/* An extended partition that counts as data brings its links along with the rest of it. */
static bool write_table(struct plan *plan, ffu_error *error)
{
    const struct gpt_table *table = &plan->table;
    if (!gpt_write(table, &plan->back, &plan->front, error))
        return false;
    for (size_t i = 0; i < table->partitions.count; i++)
        if (table->partitions.items[i].extended &&
            gpt_holds_data(table, &table->partitions.items[i]))
            patches_free(&plan->back);
    return true;
}

static bool place_table(struct layout *layout, ffu_error *error)
{
    struct plan *plan = layout->plan;
    const struct image_facts *image = layout->input->image;
    bool is_exact = image->table_known == TABLE_EXACT;
    if (is_exact && !gpt_check(&plan->table, error))
        return false;
    if (is_exact && plan->table.scheme == GPT_SCHEME_NONE && layout->staying.count &&
        layout->staying.items[0].start == 0)
        plan->head_bytes = min_u64(layout->staying.items[0].end, PLAN_HEAD_BYTES);
    range_set sectors = {0};
    bool ok = write_table(plan, error) && plan_add_table(plan, &sectors, error) &&
              claim(layout, "the partition table", &sectors, 0, error) &&
              ranges_remove(&layout->staying, 0, plan->head_bytes, error);
    ranges_free(&sectors);
    return ok;
}

static bool sort_unpartitioned(struct layout *layout, ffu_error *error)
{
    const struct image_facts *image = layout->input->image;
    range_set gaps = {0};
    bool ok = image->table.scheme == GPT_SCHEME_NONE
                  ? ranges_add(&gaps, 0, image->table.disk_size, error)
                  : unpartitioned_gaps(&image->table, &gaps, error);
    ok = ok && ranges_remove_all(&gaps, &image->excluded, 0, error) &&
         ranges_add_common(&layout->staying, &gaps, image->listed, error);
    ranges_free(&gaps);
    if (!ok || !layout->end_shift || image->table_known == TABLE_UNKNOWN)
        return ok;
    return ranges_add_common(&layout->floating, &layout->staying, &image->floating, error) &&
           ranges_remove_all(&layout->staying, &layout->floating, 0, error);
}

/* Leaves only the zeros in `listed`. Without a table, all of it counts as data. */
static bool place_data(struct layout *layout, range_set *listed, int64_t shift, ffu_error *error)
{
    const struct image_facts *image = layout->input->image;
    const range_set *not_zeros =
        image->table.scheme == GPT_SCHEME_NONE ? listed : &image->unpartitioned_data;
    range_set data = {0};
    bool ok =
        ranges_add_common(&data, listed, not_zeros, error) &&
        claim(layout, "data that the image holds outside its partitions", &data, shift, error) &&
        plan_add_move(layout->plan, &data, shift, error) &&
        ranges_remove_all(listed, &data, 0, error);
    ranges_free(&data);
    return ok;
}

/* Within `room`, which is on the target, as far as nothing has claimed that. */
static bool place_zeros(struct layout *layout, range_set *zeros, int64_t shift, struct range room,
                        ffu_error *error)
{
    range_set closed = {0};
    bool ok = ranges_add(&closed, 0, room.start, error) &&
              ranges_add(&closed, room.end, INT64_MAX, error) &&
              ranges_add_all(&closed, &layout->claimed, 0, error) &&
              ranges_remove_all(zeros, &closed, -shift, error) &&
              ranges_add_all(&layout->claimed, zeros, shift, error) &&
              plan_add_move(layout->plan, zeros, shift, error);
    ranges_free(&closed);
    return ok;
}

static bool place_unpartitioned(struct layout *layout, ffu_error *error)
{
    const struct plan *plan = layout->plan;
    const struct gpt_table *table = &plan->table;
    struct range behind = {max_u64(gpt_partitions_end(table), 1), table->disk_size};
    struct range unmoved = {0, table->disk_size};
    if (plan_enlarges(plan, layout->input->image, plan->grown))
        unmoved.end = table->partitions.items[plan->grown].offset;
    return place_data(layout, &layout->staying, 0, error) &&
           place_data(layout, &layout->floating, layout->end_shift, error) &&
           place_zeros(layout, &layout->floating, layout->end_shift, behind, error) &&
           place_zeros(layout, &layout->staying, 0, unmoved, error);
}

/* Neither the device's content nor what awaits the table is written from a move. */
static bool withhold(struct plan *plan, const struct image_facts *image, ffu_error *error)
{
    for (size_t i = 0; i < plan->moves.count; i++) {
        range_set *ranges = &plan->moves.items[i].ranges;
        if (!ranges_remove_all(ranges, &image->excluded, 0, error) ||
            !ranges_remove_all(ranges, &image->awaits_table, 0, error))
            return false;
    }
    return true;
}

bool plan_lay_out(struct plan *plan, const struct plan_input *input, ffu_error *error)
{
    struct layout layout = {
        .plan = plan,
        .input = input,
        .end_shift = (int64_t)(plan->table.disk_size - input->image->table.disk_size),
    };
    bool ok = sort_unpartitioned(&layout, error) && place_partitions(&layout, error) &&
              ranges_add(&layout.claimed, plan->table.disk_size, INT64_MAX, error) &&
              place_table(&layout, error) && place_unpartitioned(&layout, error) &&
              withhold(plan, input->image, error);
    ranges_free(&layout.claimed);
    ranges_free(&layout.staying);
    ranges_free(&layout.floating);
    return ok;
}
