/* What is on the target now: what of it is kept, and what must go. */
#include "base/size_text.h"
#include "flash/plan/steps.h"

static size_t count_named(const struct gpt_table *table, const char *name)
{
    size_t count = 0;
    for (size_t i = 0; i < table->partitions.count; i++)
        count += strcmp(table->partitions.items[i].name, name) == 0;
    return count;
}

static const struct gpt_partition *find_same(const struct gpt_partition *own,
                                             const struct plan_input *input)
{
    const struct gpt_table *table = &input->target->table;
    const struct gpt_partition *named = NULL;
    for (size_t i = 0; i < table->partitions.count; i++) {
        const struct gpt_partition *found = &table->partitions.items[i];
        if (!all_zero(own->guid, sizeof own->guid) &&
            memcmp(own->guid, found->guid, sizeof own->guid) == 0)
            return found;
        if (*own->name && strcmp(own->name, found->name) == 0)
            named = found;
    }
    bool is_unique = named && count_named(&input->image->table, own->name) == 1 &&
                     count_named(table, own->name) == 1;
    return is_unique ? named : NULL;
}

/* The more plainly an image leaves a partition, the weaker a likeness is enough to stop it. */
static bool may_be_same(const struct gpt_partition *own, const struct gpt_partition *found,
                        enum left_as left)
{
    return (left != LEFT_UNLISTED && own->offset == found->offset) ||
           (left == LEFT_EXCLUDED && own->number == found->number);
}

/* An update that has compared the entry with its base's knows what it does to that partition. */
static bool update_knows(const struct gpt_partition *found, const struct plan_input *input)
{
    uint64_t entry = gpt_entry_offset(&input->target->table, found->number);
    return ranges_has(&input->image->validated, entry);
}

/* Of the device's partitions that may be this one: one that `placed` would not hold, or NULL. */
static const struct gpt_partition *find_lost(const struct gpt_partition *own,
                                             const struct gpt_partition *placed, enum left_as left,
                                             const struct plan_input *input)
{
    const struct gpt_table *table = &input->target->table;
    const struct gpt_partition *same = find_same(own, input);
    for (size_t i = 0; i < table->partitions.count; i++) {
        const struct gpt_partition *found = &table->partitions.items[i];
        if (!found->size || found->extended ||
            !(same ? found == same : may_be_same(own, found, left)))
            continue;
        if (left == LEFT_UPDATED && update_knows(found, input))
            continue;
        if (found->offset != placed->offset || found->size > placed->size)
            return found;
    }
    return NULL;
}

/* Starts the message, which the caller ends. */
static bool find_loss(const struct plan *plan, size_t index, enum left_as left,
                      const struct plan_input *input, ffu_error *error)
{
    const struct target_facts *target = input->target;
    const struct gpt_partition *own = &input->image->table.partitions.items[index];
    const struct gpt_partition *placed = &plan->table.partitions.items[index];
    const struct gpt_partition *lost = find_lost(own, placed, left, input);
    uint64_t volume_size = target->own_volumes ? target->own_volumes[index].size : 0;
    uint64_t size = max_u64(lost ? lost->size : 0, volume_size);

    error_set(error, FFU_ERR_REFUSED, "the %s leaves the data ",
              input->image->is_update ? "update" : "image");
    gpt_append_place(&input->image->table, own->offset, error);
    error_append(error, " to the device, but ");
    if (placed->offset != own->offset)
        error_append(error, "growing would move that partition away from it");
    else if (lost && lost->offset != placed->offset)
        error_append(error, "the device has it at %s, and the new table would have it at %s",
                     exact_size_text(lost->offset).text, exact_size_text(placed->offset).text);
    else if (size > placed->size)
        error_append(error, "the device has %s there, and the new table would cut that to %s",
                     exact_size_text(size).text, exact_size_text(placed->size).text);
    else if (target->table_unreadable)
        error_append(error, "the device's table cannot be read, so where that lies is unknown");
    else
        return false;
    return true;
}

bool plan_check_device_data(const struct plan *plan, const struct plan_input *input,
                            ffu_error *error)
{
    const struct image_facts *image = input->image;
    if (input->options->erase || input->options->as_found)
        return true;
    for (size_t i = 0; i < image->table.partitions.count; i++) {
        enum left_as left = image_leaves(image, &image->table.partitions.items[i]);
        ffu_error loss;
        if (left == LEFT_NOT || !find_loss(plan, i, left, input, &loss))
            continue;
        *error = loss;
        error_append(error, "; %s",
                     image->is_update ? "apply the full image instead" : "--erase gives it up");
        return false;
    }
    return true;
}

/* A table that is in use is in none of its own partitions, and must not outlive the apply. */
static bool release_old_table(range_set *kept, const struct gpt_table *table, uint64_t from,
                              ffu_error *error)
{
    patch_list back = {0}, front = {0};
    range_set sectors = {0};
    bool ok =
        gpt_write(table, &back, &front, error) && patches_add_ranges(&front, &sectors, error) &&
        (!table->backup_valid || patches_add_ranges(&back, &sectors, error)) &&
        ranges_remove(&sectors, 0, from, error) && ranges_remove_all(kept, &sectors, 0, error);
    patches_free(&back);
    patches_free(&front);
    ranges_free(&sectors);
    return ok;
}

static bool find_kept(struct plan *plan, const struct plan_input *input, ffu_error *error)
{
    const struct image_facts *image = input->image;
    if (image->is_update)
        return ranges_add(&plan->kept, 0, input->target->size, error);
    for (size_t i = 0; i < image->table.partitions.count; i++) {
        const struct gpt_partition *placed = &plan->table.partitions.items[i];
        if (image_leaves(image, &image->table.partitions.items[i]) != LEFT_NOT &&
            !ranges_add(&plan->kept, placed->offset, placed->offset + placed->size, error))
            return false;
    }
    return ranges_add_within(&plan->kept, &image->excluded, 0, input->target->size, error);
}

static bool add_sectors(range_set *set, uint64_t start, uint64_t end,
                        const struct target_facts *target, ffu_error *error)
{
    uint32_t sector = target->sector_size ? target->sector_size : 1;
    return ranges_add(set, round_down(start, sector), min_u64(round_up(end, sector), target->size),
                      error);
}

static bool find_old_table(struct plan *plan, const struct plan_input *input, ffu_error *error)
{
    const struct target_facts *target = input->target;
    const range_set *listed = input->image->listed;
    uint64_t head = plan->table.scheme == GPT_SCHEME_NONE
                        ? min_u64(listed->items[0].end, PLAN_HEAD_BYTES)
                        : plan->table.sector_size;
    if (!add_sectors(&plan->wiped, 0, head, target, error))
        return false;
    for (size_t i = 0; i < target->table_traces.count; i++) {
        struct range trace = target->table_traces.items[i];
        if (!add_sectors(&plan->wiped, trace.start, trace.end, target, error))
            return false;
    }
    /* To an image without a table of its own, as a hybrid ISO is, a table is content like any. */
    uint64_t content_end =
        plan->table.scheme == GPT_SCHEME_NONE ? input->image->table.disk_size : 0;
    return release_old_table(&plan->kept, &target->table, content_end, error);
}

/* Such a volume would be found by what is left at its ends, and be assembled or mounted. */
static bool find_old_signatures(struct plan *plan, const struct target_facts *target,
                                ffu_error *error)
{
    for (size_t i = 0; i < target->volumes.count; i++) {
        const struct old_volume *volume = &target->volumes.items[i];
        struct range range = volume->range;
        uint64_t magic = range.start + volume->signature.offset;
        uint64_t zone = min_u64(SIGNATURE_ZONE_BYTES, range.end - range.start);
        if ((volume->partition && !volume->signature.is_member) || ranges_has(&plan->kept, magic))
            continue;
        if (!add_sectors(&plan->wiped, range.start, range.start + zone, target, error) ||
            !add_sectors(&plan->wiped, range.end - zone, range.end, target, error))
            return false;
    }
    return true;
}

/* `taken` is all that the image and its table write. */
static bool settle(struct plan *plan, const struct plan_input *input, const range_set *taken,
                   ffu_error *error)
{
    bool erase = input->options->erase;
    if (!erase &&
        !(find_kept(plan, input, error) && ranges_remove_all(&plan->kept, taken, 0, error)))
        return false;
    if (erase && !ranges_add(&plan->zeroed, 0, input->target->size, error))
        return false;
    /* An image that leaves the first sector alone brings no table, and so takes none away. */
    bool brings_table = ranges_has(input->image->listed, 0);
    if (brings_table && !find_old_table(plan, input, error))
        return false;
    if (brings_table && !input->image->is_update &&
        !find_old_signatures(plan, input->target, error))
        return false;
    if (!ranges_remove_all(&plan->wiped, &plan->kept, 0, error) ||
        !ranges_add_all(&plan->zeroed, &plan->wiped, 0, error))
        return false;
    return ranges_remove_all(&plan->zeroed, taken, 0, error);
}

bool plan_settle_the_rest(struct plan *plan, const struct plan_input *input, ffu_error *error)
{
    const struct image_facts *image = input->image;
    range_set taken = {0};
    /* Bytes that await the table are the image's, though they have no place yet. */
    bool ok = ranges_add_common(&taken, &image->awaits_table, image->listed, error) &&
              plan_add_written(plan, image->listed, &taken, error) &&
              plan_add_table(plan, &taken, error) && settle(plan, input, &taken, error);
    ranges_free(&taken);
    return ok;
}
