/* The plan for restoring some partitions onto a disk that has them. Every other byte is kept. */
#include "base/size_text.h"
#include "flash/plan/steps.h"
#include "volume/marks.h"

#define WHOLE_IMAGE_CURE "apply the whole image instead"

static bool check_table(const struct plan_input *input, ffu_error *error)
{
    const struct gpt_table *table = &input->target->table;
    ffu_error cause;
    if (input->target->table_unreadable || table->doubtful)
        return fail(error, FFU_ERR_REFUSED,
                    "its partition table cannot be read with certainty; " WHOLE_IMAGE_CURE);
    if (table->scheme == GPT_SCHEME_NONE)
        return fail(error, FFU_ERR_REFUSED,
                    "has no partition table, and --partition needs a disk that has the partition "
                    "already; " WHOLE_IMAGE_CURE);
    if (table->sector_size != input->image->table.sector_size)
        return fail(error, FFU_ERR_REFUSED,
                    "its partition table is for %u-byte sectors, and the image is for %u-byte "
                    "sectors",
                    table->sector_size, input->image->table.sector_size);
    if (gpt_is_dynamic_disk(table) || gpt_is_dynamic_disk(&input->image->table))
        return fail(error, FFU_ERR_REFUSED,
                    "a dynamic disk's partitions are of no use one by one; " WHOLE_IMAGE_CURE);
    return gpt_check(table, &cause) ||
           (only_malformed(&cause, error) &&
            fail(error, FFU_ERR_REFUSED, "its partition table is unsound: %s; " WHOLE_IMAGE_CURE,
                 cause.message));
}

/* Those that are not restored get their places too, since boot data may name them. */
static bool follow_target(struct plan *plan, const struct plan_input *input, ffu_error *error)
{
    if (!gpt_copy(&plan->table, &input->image->table, error))
        return false;
    for (size_t i = 0; i < plan->table.partitions.count; i++) {
        const struct gpt_partition *found = plan_match(&plan->table.partitions.items[i], input);
        if (found)
            plan->table.partitions.items[i] = *found;
    }
    return true;
}

static bool check_place(const struct plan *plan, size_t index, const struct plan_input *input,
                        ffu_error *error)
{
    const struct image_facts *image = input->image;
    const struct gpt_partition *own = &image->table.partitions.items[index];
    const struct gpt_partition *placed = &plan->table.partitions.items[index];
    if (!plan_match(own, input))
        return plan_fail_unmatched(own, input, error);
    if (!placed->offset)
        return fail(error, FFU_ERR_REFUSED,
                    "its partition %u covers the partition table; " WHOLE_IMAGE_CURE,
                    placed->number);
    if (placed->size < own->size)
        return fail(error, FFU_ERR_REFUSED,
                    "its partition %u is too small: it has %s, and the image's has %s",
                    placed->number, exact_size_text(placed->size).text,
                    exact_size_text(own->size).text);
    if (*image->pinned.why && image->pinned.offset == own->offset &&
        placed->offset != own->offset && !input->options->as_found)
        return fail(error, FFU_ERR_REFUSED, PINNED_REFUSAL ", or " WHOLE_IMAGE_CURE,
                    image->pinned.why);
    return true;
}

static bool warn_of_other_id(struct plan *plan, size_t index, const struct plan_input *input,
                             ffu_error *error)
{
    const struct gpt_table *image = &input->image->table, *target = &input->target->table;
    const struct gpt_partition *placed = &plan->table.partitions.items[index];
    bool is_gpt = image->scheme == GPT_SCHEME_GPT;
    size_t length = is_gpt ? sizeof placed->guid : GPT_MBR_ID_BYTES;
    const uint8_t *own = is_gpt ? image->partitions.items[index].guid : image->mbr + GPT_MBR_ID_AT;
    const uint8_t *found = is_gpt ? placed->guid : target->mbr + GPT_MBR_ID_AT;
    if (all_zero(own, length) || memcmp(own, found, length) == 0 || input->options->as_found)
        return true;
    return plan_warn(plan,
                     format_text(error,
                                 "partition %u is taken for the image's partition %u, though %s "
                                 "differs. That stays, so boot data which names the image's will "
                                 "not find it",
                                 placed->number, image->partitions.items[index].number,
                                 is_gpt ? "its GUID" : "the disk's signature"),
                     error);
}

/* A volume most likely filled the partition before, so it grows unasked where it can. */
static bool plan_filling(struct plan *plan, size_t index, const struct plan_input *input,
                         ffu_error *error)
{
    const struct plan_options *options = input->options;
    const struct volume_state *volume = image_volume(input->image, index);
    const struct gpt_partition *placed = &plan->table.partitions.items[index];
    uint64_t own_size = input->image->table.partitions.items[index].size;
    bool is_larger = placed->size - own_size >= MIB / 2;
    bool must = options->grow == GPT_NO_PARTITION ? options->grow_asked : options->grow == index;
    if (options->as_found || !(is_larger || must))
        return true;
    bool is_known = input->image->volume_known;
    bool resizable =
        is_known ? volume->resizable : !*volume->type || volume_type_is_resizable(volume->type);
    ffu_error why;
    if (options->no_grow)
        error_set(&why, FFU_ERR_REFUSED, "--no-grow is given");
    else if (!resizable)
        error_set(&why, FFU_ERR_REFUSED, RESIZABLE_KINDS " grown");
    else if (is_known && !volume_has_room(volume, placed->size))
        error_set(&why, FFU_ERR_REFUSED, "it can address no more");
    else if (plan_check_resizing(volume, placed->number, options, must ? error : &why))
        return vec_push(&plan->resized, index, error);
    else if (must)
        return plan_fail_growth(options, error);
    return !is_larger ||
           plan_warn(plan,
                     format_text(error, "partition %u has %s, but what it gets fills only %s: %s",
                                 placed->number, size_text(placed->size).text,
                                 size_text(own_size).text, why.message),
                     error);
}

static bool give_fates(struct plan *plan, size_t index, const struct plan_input *input,
                       ffu_error *error)
{
    const struct gpt_partition *own = &input->image->table.partitions.items[index];
    const struct gpt_partition *placed = &plan->table.partitions.items[index];
    uint64_t start = placed->offset, end = start + placed->size;
    if (ranges_bytes_within(&plan->kept, start, end) != placed->size)
        return fail(error, FFU_ERR_REFUSED,
                    "its partition %u could be either of two of the image's; " WHOLE_IMAGE_CURE,
                    placed->number);
    struct range content = {own->offset, own->offset + own->size};
    range_set places = {0};
    bool ok =
        ranges_remove(&plan->kept, start, end, error) &&
        plan_add_move(plan, &(range_set){&content, 1, 1}, (int64_t)(start - own->offset), error) &&
        marks_add_places(placed->size, plan->table.sector_size, &places, error) &&
        ranges_add_all(&plan->held, &places, (int64_t)start, error) &&
        ranges_add_within(&plan->wiped_first, &input->target->marks, start, end, error) &&
        (!input->options->erase || ranges_add(&plan->zeroed, start, end, error));
    ranges_free(&places);
    return ok;
}

bool plan_restore(struct plan *plan, const struct plan_input *input, ffu_error *error)
{
    const index_list *restored = &input->image->restored;
    range_set written = {0};
    bool ok = check_table(input, error) && follow_target(plan, input, error) &&
              ranges_add(&plan->kept, 0, input->target->size, error);
    for (size_t i = 0; ok && i < restored->count; i++) {
        size_t index = restored->items[i];
        ok = check_place(plan, index, input, error) && give_fates(plan, index, input, error) &&
             warn_of_other_id(plan, index, input, error) && plan_filling(plan, index, input, error);
    }
    ok = ok && ranges_add_all(&plan->wiped, &plan->held, 0, error) &&
         ranges_add_all(&plan->wiped, &plan->wiped_first, 0, error) &&
         ranges_add_all(&plan->zeroed, &plan->wiped, 0, error) &&
         plan_add_written(plan, input->image->listed, &written, error) &&
         ranges_remove_all(&plan->zeroed, &written, 0, error);
    ranges_free(&written);
    return ok;
}
