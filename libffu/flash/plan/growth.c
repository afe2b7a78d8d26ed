/* Giving a target's spare space to one partition and its file system. */
#include "base/size_text.h"
#include "flash/plan/steps.h"

/* LUKS2 with large sectors opens only in a partition that is a multiple of this. */
#define SIZE_UNIT 4096U

bool plan_warn(struct plan *plan, char *text, ffu_error *error)
{
    if (text && vec_push(&plan->warnings, text, error))
        return true;
    free(text);
    return false;
}

/* Each goes as far towards `room` as its alignment allows. Returns where the first then starts. */
static uint64_t push_to_end(struct gpt_table *table, const struct gpt_table *before,
                            const range_set *followers, uint64_t after, uint64_t room)
{
    uint64_t alignment = gpt_common_alignment(before);
    for (size_t i = followers->count; i-- > 0;) {
        struct range follower = followers->items[i];
        uint64_t shift = round_down(room - min_u64(room, follower.end), alignment);
        uint64_t from = i ? followers->items[i - 1].end : after;
        gpt_shift(table, before, (struct range){from, follower.end}, (int64_t)shift);
        room = follower.start + shift;
    }
    return room;
}

/* Qualcomm's tables end with an empty partition, which stays behind the others. */
static void keep_empty_ones_last(struct gpt_table *table, uint64_t old_end)
{
    uint64_t end = gpt_partitions_end(table);
    for (size_t i = 0; i < table->partitions.count; i++) {
        struct gpt_partition *partition = &table->partitions.items[i];
        if (!partition->size && partition->offset == old_end)
            partition->offset = end;
    }
}

/* The size that a partition which is left to the device has there, or 0. */
static uint64_t size_on_device(const struct gpt_partition *own, const struct plan_input *input)
{
    const struct gpt_partition *found = gpt_partition_at(&input->target->table, own->offset);
    bool counts = found && found->offset == own->offset && !input->options->erase &&
                  image_leaves(input->image, own) != LEFT_NOT;
    return counts ? found->size : 0;
}

static bool grow_partition(struct plan *plan, const struct plan_input *input, ffu_error *error)
{
    size_t index = input->options->grow;
    const struct gpt_table *before = &plan->table;
    const struct gpt_partition *old = &before->partitions.items[index];
    uint64_t old_end = old->offset + old->size;
    uint64_t room = min_u64(gpt_usable_end(before), gpt_growth_limit(before, index));
    struct gpt_table table;
    range_set followers = {0};
    bool ok =
        gpt_copy(&table, before, error) && gpt_find_followers(before, old_end, &followers, error);
    if (ok)
        room = push_to_end(&table, before, &followers, old_end, room);
    uint64_t end = followers.count ? room : round_down(room, MIB);
    uint64_t size = round_down(end - min_u64(end, old->offset), SIZE_UNIT);
    if (size < old->size + MIB)
        size = old->size;
    /* The device's own may reach a little further, to the last sector that can be used. */
    uint64_t devices_size = size_on_device(old, input);
    if (devices_size > size && old->offset + devices_size <= room)
        size = min_u64(round_up(devices_size, SIZE_UNIT), room - old->offset);
    if (ok && size > old->size) {
        table.partitions.items[index].size = size;
        keep_empty_ones_last(&table, gpt_partitions_end(before));
        gpt_fit_extended(&table);
        gpt_store_positions(&table, before);
        gpt_free(&plan->table);
        plan->table = table;
        plan->grown = index;
    } else {
        gpt_free(&table);
    }
    ranges_free(&followers);
    return ok;
}

/* Growing makes one partition larger, and moves none to the front. Returns that one's index. */
static size_t find_grown(const struct gpt_table *before, const struct gpt_table *found)
{
    size_t grown = GPT_NO_PARTITION, count = before->partitions.count;
    if (found->scheme != before->scheme || found->sector_size != before->sector_size ||
        found->partitions.count != count || found->links.count != before->links.count ||
        gpt_partitions_end(found) > gpt_usable_end(before))
        return GPT_NO_PARTITION;
    for (size_t i = 0; i < count; i++) {
        const struct gpt_partition *old = &before->partitions.items[i];
        const struct gpt_partition *later = &found->partitions.items[i];
        if (later->number != old->number || later->offset < old->offset)
            return GPT_NO_PARTITION;
        if (old->extended || later->size == old->size)
            continue;
        if (grown != GPT_NO_PARTITION || later->size < old->size || later->offset != old->offset)
            return GPT_NO_PARTITION;
        grown = i;
    }
    return grown;
}

static void follow_target(struct plan *plan, const struct plan_input *input)
{
    struct gpt_table *table = &plan->table;
    const struct gpt_table *found = &input->target->table;
    plan->grown = find_grown(table, found);
    if (plan->grown == GPT_NO_PARTITION)
        return;
    for (size_t i = 0; i < table->partitions.count; i++) {
        table->partitions.items[i].offset = found->partitions.items[i].offset;
        table->partitions.items[i].size = found->partitions.items[i].size;
    }
    for (size_t i = 0; i < table->links.count; i++)
        table->links.items[i].offset = found->links.items[i].offset;
    gpt_store_positions(table, &input->image->table);
}

/* The volume that will be in the partition: the image's, or the device's own. NULL if unknown. */
static const struct volume_state *volume_to_grow(const struct plan_input *input)
{
    static const struct volume_state none;
    const struct image_facts *image = input->image;
    size_t index = input->options->grow;
    if (image_leaves(image, &image->table.partitions.items[index]) == LEFT_NOT)
        return image->volume_known ? image_volume(image, index) : NULL;
    const struct volume_state *own = input->target->own_volumes;
    return own && !input->options->erase ? &own[index] : &none;
}

static const char *way_without_growth(const struct plan_options *options)
{
    return options->grow_asked ? "without --grow" : "with --no-grow";
}

static bool check_windows_stays(const struct plan *plan, const struct plan_input *input,
                                ffu_error *error)
{
    const struct image_facts *image = input->image;
    for (size_t i = 0; *image->pinned.why && i < image->table.partitions.count; i++)
        if (image->table.partitions.items[i].offset == image->pinned.offset &&
            plan->table.partitions.items[i].offset != image->pinned.offset)
            return fail(error, FFU_ERR_REFUSED, PINNED_REFUSAL ", or apply the image %s%s",
                        image->pinned.why, way_without_growth(input->options),
                        plan->closes_gaps ? " to a disk as large as its source" : "");
    return true;
}

bool plan_check_resizing(const struct volume_state *volume, uint32_t number,
                         const struct plan_options *options, ffu_error *error)
{
    /* A manifest that names no file system most likely hides Windows. */
    bool is_ntfs = !*volume->type || volume_type_is_ntfs(volume->type);
    const ffu_error *lack = is_ntfs ? &options->cannot_resize_ntfs : &options->cannot_resize_ext;
    if (*volume->obstacle)
        error_set(error, FFU_ERR_REFUSED, "the %s in partition %u cannot be grown: %s",
                  is_ntfs ? "NTFS" : volume->type, number, volume->obstacle);
    else if (*lack->message)
        error_set(error, FFU_ERR_REFUSED, "partition %u cannot be grown: %s", number,
                  lack->message);
    else
        return true;
    return false;
}

bool plan_fail_growth(const struct plan_options *options, ffu_error *error)
{
    error_append(error, "; or apply the image %s", way_without_growth(options));
    return false;
}

static bool plan_file_system(struct plan *plan, const struct plan_input *input, ffu_error *error)
{
    const struct plan_options *options = input->options;
    const struct gpt_partition *partition = &plan->table.partitions.items[options->grow];
    const struct volume_state *volume = volume_to_grow(input);
    bool partition_grows = plan->grown != GPT_NO_PARTITION;
    bool resizes;
    if (volume) {
        resizes = volume->resizable && volume_has_room(volume, partition->size);
    } else {
        volume = image_volume(input->image, options->grow);
        resizes = (partition_grows || options->grow_asked) &&
                  (!*volume->type || volume_type_is_resizable(volume->type));
    }
    if (resizes) {
        plan->grown = options->grow;
        return plan_check_resizing(volume, partition->number, options, error)
                   ? vec_push(&plan->resized, options->grow, error)
                   : plan_fail_growth(options, error);
    }
    bool is_short = volume->size && volume->size + MIB <= partition->size;
    /* A device's own volume may fill the grown partition already. */
    if (partition_grows && volume->size && !is_short)
        return true;
    if (partition_grows)
        return plan_warn(
            plan,
            format_text(error, "partition %u grows, but its file system (%s) does not: %s",
                        partition->number, *volume->type ? volume->type : "unknown",
                        volume->resizable ? "it can address no more" : RESIZABLE_KINDS),
            error);
    if (is_short)
        return plan_warn(
            plan,
            format_text(error, "the file system (%s) fills only %s of partition %u: %s",
                        volume->type, size_text(volume->size).text, partition->number,
                        volume->resizable ? "it can address no more" : RESIZABLE_KINDS),
            error);
    return !options->grow_asked ||
           plan_warn(plan, copy_text("has no spare space to grow into", error), error);
}

bool plan_growth(struct plan *plan, const struct plan_input *input, ffu_error *error)
{
    size_t index = input->options->grow;
    if (input->options->as_found)
        follow_target(plan, input);
    if (index == GPT_NO_PARTITION)
        return input->options->as_found || check_windows_stays(plan, input, error);
    const struct gpt_table *table = &plan->table;
    if (gpt_is_dynamic_disk(table))
        return fail(error, FFU_ERR_REFUSED,
                    "the image is of a dynamic disk, whose database fixes every position, so "
                    "nothing on it can be resized; extend its volumes in Windows");
    if (table->hides_logical && table->partitions.items[index].number > GPT_MBR_PRIMARIES)
        return fail(
            error, FFU_ERR_REFUSED,
            "the image's extended partition is of an unknown form, so nothing in it can grow");
    uint64_t limit = gpt_growth_limit(table, index);
    if (limit < table->disk_size &&
        !plan_warn(plan,
                   format_text(error, "grows to %s at most: an MBR can address no more",
                               size_text(limit).text),
                   error))
        return false;
    return grow_partition(plan, input, error) && check_windows_stays(plan, input, error) &&
           plan_file_system(plan, input, error);
}
