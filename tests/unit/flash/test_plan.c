/* What holds for every plan. */
#include "flash/scene.h"

#define SEEDS 10000U

typedef void property(struct scene *scene, struct plan *plan);

/* Returns how many scenes were not refused. */
static unsigned for_each_plan(property *check)
{
    unsigned planned = 0;
    for (present_seed = 0; present_seed < SEEDS; present_seed++) {
        struct scene scene;
        struct plan plan;
        ffu_error error;
        scene_make(&scene);
        if (plan_make(&plan, &scene.input, &error)) {
            check(&scene, &plan);
            planned++;
        } else {
            HOLDS(error.code == FFU_ERR_REFUSED);
        }
        plan_free(&plan);
        scene_free(&scene);
    }
    return planned;
}

/* A plain list, so that an overlap is not merged away as in a range_set. */
typedef VEC(struct range) range_list;

static void list_range(range_list *list, uint64_t start, uint64_t end)
{
    ffu_error error;
    HOLDS(start >= end || vec_push(list, ((struct range){start, end}), &error));
}

static void list_set(range_list *list, const range_set *set)
{
    for (size_t i = 0; i < set->count; i++)
        list_range(list, set->items[i].start, set->items[i].end);
}

static void list_patches(range_list *list, const patch_list *patches)
{
    for (size_t i = 0; i < patches->count; i++)
        list_range(list, patches->items[i].offset,
                   patches->items[i].offset + patches->items[i].length);
}

static void list_writes(range_list *list, const struct plan *plan, const range_set *listed)
{
    for (const struct move *move = plan->moves.items; move < plan->moves.items + plan->moves.count;
         move++)
        for (size_t i = 0; i < move->ranges.count; i++)
            for (size_t k = 0; k < listed->count; k++) {
                uint64_t start = max_u64(move->ranges.items[i].start, listed->items[k].start);
                uint64_t end = min_u64(move->ranges.items[i].end, listed->items[k].end);
                if (start < end)
                    list_range(list, start + (uint64_t)move->shift, end + (uint64_t)move->shift);
            }
    list_set(list, &plan->zeroed);
    list_patches(list, &plan->front);
    list_patches(list, &plan->back);
}

static int by_start(const void *a, const void *b)
{
    return compare_u64(((const struct range *)a)->start, ((const struct range *)b)->start);
}

static void has_one_fate_each(struct scene *scene, struct plan *plan)
{
    range_list fates = {0};
    list_writes(&fates, plan, &scene->listed);
    list_set(&fates, &plan->kept);
    HOLDS(fates.items);
    qsort(fates.items, fates.count, sizeof *fates.items, by_start);
    uint64_t at = 0, bytes = 0;
    for (size_t i = 0; i < fates.count; at = fates.items[i++].end) {
        HOLDS(fates.items[i].start >= at);
        bytes += fates.items[i].end - fates.items[i].start;
    }
    HOLDS(at <= scene->target.size);
    HOLDS(!scene->options.erase || bytes == scene->target.size);
    free(fates.items);
}

Test(plan, no_byte_has_two_fates)
{
    cr_assert_gt(for_each_plan(has_one_fate_each), SEEDS / 2);
}

static void restores_only_that_partition(struct scene *scene, size_t index, const struct plan *plan)
{
    const struct gpt_partition *placed = &plan->table.partitions.items[index];
    const struct gpt_partition *found = gpt_partition_at(&scene->target.table, placed->offset);
    HOLDS(found && found->offset == placed->offset && found->size == placed->size);
    HOLDS(ranges_bytes(&plan->kept) == scene->target.size - found->size);
    HOLDS(ranges_has(&plan->held, found->offset) && ranges_contain(&plan->wiped, &plan->held));
    range_list writes = {0};
    list_writes(&writes, plan, &scene->listed);
    list_set(&writes, &plan->wiped);
    for (size_t i = 0; i < writes.count; i++)
        HOLDS(writes.items[i].start >= found->offset &&
              writes.items[i].end <= found->offset + found->size);
    free(writes.items);
}

Test(plan, a_restore_keeps_every_other_byte)
{
    unsigned planned = 0;
    for (present_seed = 0; present_seed < SEEDS; present_seed++) {
        struct scene scene;
        struct plan plan;
        ffu_error error;
        scene_make(&scene);
        size_t index = present_seed % scene.image.table.partitions.count;
        HOLDS(vec_push(&scene.image.restored, index, &error));
        if (plan_make(&plan, &scene.input, &error)) {
            has_one_fate_each(&scene, &plan);
            restores_only_that_partition(&scene, index, &plan);
            planned++;
        } else {
            HOLDS(error.code == FFU_ERR_REFUSED);
        }
        plan_free(&plan);
        scene_free(&scene);
    }
    cr_assert_gt(planned, SEEDS / 4);
}

static const struct gpt_partition *same_on_device(const struct scene *scene,
                                                  const struct gpt_partition *own)
{
    const struct gpt_table *table = &scene->target.table;
    bool same_disk = memcmp(table->mbr + GPT_MBR_ID_AT, scene->image.table.mbr + GPT_MBR_ID_AT,
                            GPT_MBR_ID_BYTES) == 0;
    for (size_t i = 0; same_disk && i < table->partitions.count; i++) {
        const struct gpt_partition *found = &table->partitions.items[i];
        if (found->number == own->number && memcmp(found->guid, own->guid, 16) == 0)
            return found;
    }
    return NULL;
}

static unsigned spared_partitions;

static void spares_the_devices_data(struct scene *scene, struct plan *plan)
{
    range_list writes = {0};
    list_writes(&writes, plan, &scene->listed);
    list_set(&writes, &plan->wiped);
    for (size_t i = 0; i < writes.count; i++)
        HOLDS(!ranges_bytes_within(&plan->kept, writes.items[i].start, writes.items[i].end));
    free(writes.items);
    for (size_t i = 0; !scene->options.erase && i < plan->table.partitions.count; i++) {
        const struct gpt_partition *own = &scene->image.table.partitions.items[i];
        const struct gpt_partition *placed = &plan->table.partitions.items[i];
        const struct gpt_partition *found = same_on_device(scene, own);
        if (own->extended || !found ||
            !ranges_bytes_within(&scene->image.excluded, own->offset, own->offset + 1))
            continue;
        HOLDS(placed->offset == found->offset && placed->size >= found->size);
        HOLDS(ranges_bytes_within(&plan->kept, found->offset, found->offset + found->size) ==
              found->size);
        spared_partitions++;
    }
}

Test(plan, kept_bytes_are_never_written)
{
    for_each_plan(spares_the_devices_data);
    cr_assert_gt(spared_partitions, SEEDS / 20);
}

static uint64_t bytes_moved_by(const struct plan *plan, struct range range, uint64_t shift)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < plan->moves.count; i++)
        if ((uint64_t)plan->moves.items[i].shift == shift)
            bytes += ranges_bytes_within(&plan->moves.items[i].ranges, range.start, range.end);
    return bytes;
}

static void loses_nothing(struct scene *scene, struct plan *plan)
{
    const struct image_facts *image = &scene->image;
    ffu_error error;
    HOLDS(gpt_check(&plan->table, &error));
    for (size_t i = 0; i < image->table.partitions.count; i++) {
        const struct gpt_partition *own = &image->table.partitions.items[i];
        const struct gpt_partition *placed = &plan->table.partitions.items[i];
        struct range content = {own->offset, own->offset + own->size};
        if (own->extended || ranges_bytes_within(&image->excluded, content.start, content.end))
            continue;
        HOLDS(bytes_moved_by(plan, content, placed->offset - own->offset) == own->size);
        HOLDS((placed->offset - own->offset) % MIB == 0);
        HOLDS(i == plan->grown ? placed->size > own->size && placed->size % 4096 == 0
                               : placed->size == own->size);
    }
    for (size_t i = 0; i < image->unpartitioned_data.count; i++) {
        struct range data = image->unpartitioned_data.items[i];
        HOLDS(bytes_moved_by(plan, data, 0) == data.end - data.start);
    }
}

Test(plan, every_partition_and_loader_arrives)
{
    cr_assert_gt(for_each_plan(loses_nothing), SEEDS / 2);
}

Test(plan, a_plain_image_is_never_refused)
{
    unsigned plain = 0;
    for (present_seed = 0; present_seed < SEEDS; present_seed++) {
        struct scene scene;
        struct plan plan = {0};
        ffu_error error;
        scene_make(&scene);
        if (!scene.image.is_update && !scene.image.excluded.count &&
            !scene.image.unpartitioned_data.count) {
            HOLDS(plan_make(&plan, &scene.input, &error));
            plain++;
        }
        plan_free(&plan);
        scene_free(&scene);
    }
    cr_assert_gt(plain, SEEDS / 4);
}

static bool same_ranges(const range_set *a, const range_set *b)
{
    return ranges_contain(a, b) && ranges_contain(b, a);
}

static bool same_patches(const patch_list *a, const patch_list *b)
{
    bool same = a->count == b->count;
    for (size_t i = 0; same && i < a->count; i++)
        same = a->items[i].offset == b->items[i].offset &&
               a->items[i].length == b->items[i].length &&
               memcmp(a->items[i].data, b->items[i].data, a->items[i].length) == 0;
    return same;
}

static void check_same_content(const struct plan *a, const struct plan *b)
{
    HOLDS(same_patches(&a->front, &b->front) && same_patches(&a->back, &b->back));
    HOLDS(a->moves.count == b->moves.count && a->grown == b->grown);
    for (size_t i = 0; i < a->moves.count; i++)
        HOLDS(a->moves.items[i].shift == b->moves.items[i].shift &&
              same_ranges(&a->moves.items[i].ranges, &b->moves.items[i].ranges));
}

/* Through the manifest's text. Without `table_bytes`, as release 1.0 wrote it. */
static void tell_by_manifest(const struct image_facts *file, bool table_bytes,
                             struct image_facts *pipe)
{
    ffu_error error;
    struct partition_notes notes[16] = {0};
    struct store_text store = {.table = &file->table, .notes = notes, .edge_data = &(range_set){0}};
    byte_vec text = {0};
    struct manifest manifest;
    HOLDS(manifest_write_store(&text, &store, &error));
    for (char *key; !table_bytes && (key = strstr((char *)text.items, "TableBytes")) != NULL;)
        *key = 'X';
    HOLDS(manifest_parse(text.items, text.count, &manifest, &error));
    const struct manifest_store *told = manifest.stores.items;
    HOLDS(manifest_table(told, told->sector_size, told->disk_size, &pipe->table, &pipe->table_known,
                         &error));
    HOLDS(pipe->table_known == (table_bytes ? TABLE_EXACT : TABLE_POSITIONS));
    manifest_free(&manifest);
    free(text.items);
}

static void check_pipe(struct scene *scene, const struct plan *from_file, bool table_bytes)
{
    ffu_error error;
    struct image_facts pipe = scene->image;
    tell_by_manifest(&scene->image, table_bytes, &pipe);
    if (!table_bytes)
        HOLDS(gpt_add_sectors(&pipe.table, &pipe.awaits_table, &error));
    struct plan plan;
    const struct plan_input input = {&pipe, &scene->target, &scene->options};
    HOLDS(plan_make(&plan, &input, &error));
    HOLDS(same_ranges(&plan.wiped, &from_file->wiped));
    HOLDS(plan_confirm(&plan, &input, &scene->image, &error));
    check_same_content(&plan, from_file);
    HOLDS(same_ranges(&plan.zeroed, &from_file->zeroed) &&
          same_ranges(&plan.kept, &from_file->kept));
    plan_free(&plan);
    gpt_free(&pipe.table);
    ranges_free(&pipe.awaits_table);
}

static void is_the_same_from_a_pipe(struct scene *scene, struct plan *plan)
{
    check_pipe(scene, plan, true);
    if (plan->table.scheme == GPT_SCHEME_GPT)
        check_pipe(scene, plan, false);
}

Test(plan, a_file_and_a_pipe_give_the_same)
{
    cr_assert_gt(for_each_plan(is_the_same_from_a_pipe), SEEDS / 2);
}

static void is_found_again(struct scene *scene, struct plan *plan)
{
    ffu_error error;
    struct target_facts flashed = {.size = scene->target.size, .table = plan->table};
    const struct plan_options options = {.grow = GPT_NO_PARTITION, .as_found = true};
    struct plan again;
    HOLDS(plan_make(&again, &(struct plan_input){&scene->image, &flashed, &options}, &error));
    check_same_content(&again, plan);
    plan_free(&again);
}

Test(plan, compare_expects_what_apply_wrote)
{
    cr_assert_gt(for_each_plan(is_found_again), SEEDS / 2);
}
