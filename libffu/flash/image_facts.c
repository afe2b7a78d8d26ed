#include "flash/facts.h"
#include "format/cache.h"
#include "format/store.h"
#include "volume/resize.h"

static bool find_volume(struct image_facts *facts, struct store *store, size_t index,
                        ffu_error *error)
{
    if (!facts->volumes)
        facts->volumes = allocate(facts->table.partitions.count, sizeof *facts->volumes, error);
    if (!facts->volumes)
        return false;
    facts->volumes[index] = store_notes_on(store, index).volume;
    return !store->image->input.seekable ||
           store_examine_volume(store, index, &facts->volumes[index], error);
}

static bool find_pinned(struct image_facts *facts, struct store *store, ffu_error *error)
{
    struct reader disk = store_reader(store);
    facts->pinned = store->manifest->pinned;
    return !store->image->input.seekable ||
           boot_find_pinned(&disk, &store->table, &facts->pinned, error);
}

static uint64_t guess_optimized_size(const struct store *store)
{
    size_t index = store_default_partition(store);
    if (index == GPT_NO_PARTITION || store->header.partial_update ||
        store->image->manifest.optimized)
        return 0;
    const struct gpt_partition *partition = &store->table.partitions.items[index];
    struct partition_notes notes = store_notes_on(store, index);
    /* Other tools' manifests name no file system, and theirs are disks of Windows. */
    bool is_ours = store->manifest->table.count != 0;
    if (notes.excluded || *notes.volume.obstacle ||
        (is_ours ? !notes.volume.resizable
                 : *notes.volume.type && !volume_type_is_resizable(notes.volume.type)))
        return 0;
    uint64_t used = ranges_bytes_within(&store->map.listed, partition->offset,
                                        partition->offset + partition->size);
    uint64_t needed = resize_size_with_room(used);
    return needed < partition->size ? store->info.min_target_bytes - (partition->size - needed) : 0;
}

bool validation_add_ranges(const byte_vec *entries, uint32_t sector_size, range_set *ranges,
                           ffu_error *error)
{
    struct validation_entry entry;
    for (size_t at = 0; validation_next(entries, sector_size, &at, &entry);)
        if (!ranges_add(ranges, entry.offset, entry.offset + entry.length, error))
            return false;
    return true;
}

bool image_facts_gather(struct image_facts *facts, struct store *store, size_t grow,
                        ffu_error *error)
{
    *facts = (struct image_facts){
        .table_known = store->table_known,
        .min_size = store->info.min_target_bytes,
        .gaps_close_from = store->gaps_close_from,
        .optimized_size = guess_optimized_size(store),
        .listed = &store->map.listed,
        .is_update = store->header.partial_update,
        .volume_known = store->table_known == TABLE_EXACT,
    };
    if (!gpt_copy(&facts->table, &store->table, error) ||
        !ranges_add_all(&facts->excluded, &store->excluded, 0, error) ||
        !ranges_add_all(&facts->unpartitioned_data, &store->unpartitioned_data, 0, error) ||
        !ranges_add_all(&facts->floating, &store->floating, 0, error) ||
        !validation_add_ranges(&store->validation, store->sector_size, &facts->validated, error))
        return false;
    if (!store->table_read && !ranges_add_all(&facts->awaits_table, &store->awaits_table, 0, error))
        return false;
    if (grow != GPT_NO_PARTITION)
        return image_facts_examine(facts, store, grow, error);
    return !store->gaps_close_from || find_pinned(facts, store, error);
}

bool image_facts_examine(struct image_facts *facts, struct store *store, size_t index,
                         ffu_error *error)
{
    return (facts->volumes || find_pinned(facts, store, error)) &&
           find_volume(facts, store, index, error);
}

void image_facts_free(struct image_facts *facts)
{
    gpt_free(&facts->table);
    ranges_free(&facts->excluded);
    ranges_free(&facts->unpartitioned_data);
    ranges_free(&facts->floating);
    ranges_free(&facts->awaits_table);
    ranges_free(&facts->validated);
    free(facts->restored.items);
    free(facts->volumes);
}

const struct volume_state *image_volume(const struct image_facts *image, size_t index)
{
    static const struct volume_state unknown;
    return image->volumes ? &image->volumes[index] : &unknown;
}

bool image_restores(const struct image_facts *image, size_t index)
{
    for (size_t i = 0; i < image->restored.count; i++)
        if (image->restored.items[i] == index)
            return true;
    return false;
}

enum left_as image_leaves(const struct image_facts *image, const struct gpt_partition *partition)
{
    uint64_t start = partition->offset, end = start + partition->size;
    if (partition->extended || !partition->size)
        return LEFT_NOT;
    if (ranges_bytes_within(&image->excluded, start, end))
        return LEFT_EXCLUDED;
    if (image->is_update)
        return LEFT_UPDATED;
    return ranges_bytes_within(image->listed, start, end) || gpt_type_is_reserved(partition)
               ? LEFT_NOT
               : LEFT_UNLISTED;
}
