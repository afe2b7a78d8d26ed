#include "format/store.h"

#include "base/ascii.h"
#include "format/batch.h"
#include "format/cache.h"
#include "format/held.h"
#include "format/unpartitioned.h"
#include "volume/system.h"

/* Of edges that are read when an image is opened. Those of more gaps are taken for data. */
#define MAX_EDGE_BYTES (8 * MIB)

/* The least disk size that the locations imply. */
struct reach {
    uint64_t from_start, from_end;
};

static struct reach reach_of(const struct store *store)
{
    struct reach reach = {0};
    for (size_t i = 0; i < store->placements.count; i++) {
        const struct placement *placement = &store->placements.items[i];
        uint64_t *side = placement->from_end ? &reach.from_end : &reach.from_start;
        *side = max_u64(*side, ((uint64_t)placement->index + placement->repeat) *
                                   store->header.block_size);
    }
    return reach;
}

/* The last block may hang over the end of a disk that is no whole number of blocks. */
static bool reach_fits(const struct store *store, struct reach reach, uint64_t disk_size)
{
    return reach.from_start <= round_up(disk_size, store->header.block_size) &&
           reach.from_end <= disk_size && disk_size <= MAX_DISK_BYTES;
}

static bool map_at_size(struct store *store, uint64_t disk_size, ffu_error *error)
{
    store->disk_size = disk_size;
    return block_map_build(&store->map, &store->placements, store->header.block_size, disk_size, 0,
                           UINT64_MAX, error);
}

/* A table that is damaged is no failure here: `verify` must be able to open such an image. */
static bool parse_table(struct store *store, struct gpt_table *table, ffu_error *error)
{
    struct reader disk = store_reader(store);
    gpt_free(table);
    store->table_error.code = FFU_OK;
    if (store->manifest->says_no_table)
        return gpt_create(table, GPT_SCHEME_NONE, store->sector_size, disk.size, NULL, 0, error);
    return gpt_read(&disk, store->sector_size, table, &store->table_error) ||
           only_malformed(&store->table_error, error);
}

/* MinSectorCount is not always the size that the GPT, and so DISK_END, was made for. */
static bool follow_gpt_size(struct store *store, struct gpt_table *table, struct reach reach,
                            ffu_error *error)
{
    uint64_t stated = store->disk_size, own = (table->backup_at + 1) * store->sector_size;
    if (table->scheme != GPT_SCHEME_GPT || own == stated || table->backup_valid ||
        !reach_fits(store, reach, own))
        return true;
    if (!map_at_size(store, own, error) || !parse_table(store, table, error))
        return false;
    return table->backup_valid || own > stated ||
           (map_at_size(store, stated, error) && parse_table(store, table, error));
}

/*
 * Adds the listed parts of the gaps whose blocks are not known to be zeros. Those whose blocks hold
 * something else as well go into `shared` too.
 */
static bool add_maybe_data(const struct store *store, const range_set *gaps, range_set *found,
                           range_set *shared, ffu_error *error)
{
    const struct block_map *map = &store->map;
    for (size_t i = 0; i < gaps->count; i++) {
        struct range gap = gaps->items[i];
        for (size_t k = block_map_find(map, gap.start);
             k < map->extents.count && map->extents.items[k].offset < gap.end; k++) {
            const struct extent *extent = &map->extents.items[k];
            uint64_t start = max_u64(gap.start, extent->offset);
            uint64_t end = min_u64(gap.end, extent->offset + extent->length);
            if (block_is_known_zero(store, extent->block))
                continue;
            if (!ranges_add(found, start, end, error) ||
                (end - start < store->header.block_size && !ranges_add(shared, start, end, error)))
                return false;
        }
    }
    return true;
}

/* The last ones, which growth and a smaller disk concern. */
static bool limit_edges(const struct store *store, range_set *edges, ffu_error *error)
{
    size_t most = MAX_EDGE_BYTES / store->header.block_size;
    return edges->count <= most ||
           ranges_remove(edges, 0, edges->items[edges->count - most].start, error);
}

/* Sets `unpartitioned_data` as far as it is known without reading, and gives the edges to read. */
static bool sort_out_gaps(struct store *store, range_set *edges, ffu_error *error)
{
    range_set *data = &store->unpartitioned_data;
    range_set gaps = {0}, shared = {0}, not_data = {0};
    data->count = 0;
    bool ok = unpartitioned_gaps(&store->table, &gaps, error) &&
              add_maybe_data(store, &gaps, data, &shared, error) &&
              unpartitioned_edges(&gaps, data, store->header.block_size, edges, error);
    bool has_promise = !store->image->input.seekable && store->manifest->table.count;
    if (has_promise) {
        ok = ok && ranges_add_all(&not_data, edges, 0, error) &&
             ranges_remove_all(&not_data, &store->manifest->edge_data, 0, error) &&
             limit_edges(store, edges, error);
    } else if (store->table_read) {
        ok = ok && limit_edges(store, edges, error) && ranges_add_all(&not_data, edges, 0, error);
    } else {
        /* These are nearly always zeros, and are looked at when they have passed. */
        ok = ok && limit_edges(store, edges, error) &&
             ranges_add_common(&not_data, edges, &shared, error);
    }
    ok = ok && ranges_remove_all(data, &not_data, 0, error);
    ranges_free(&gaps);
    ranges_free(&shared);
    ranges_free(&not_data);
    return ok;
}

static bool find_floating(struct store *store, ffu_error *error)
{
    const struct gpt_table *table = &store->table;
    uint64_t fixed_end =
        max_u64(gpt_partitions_end(table), table->first_usable * table->sector_size);
    store->floating.count = 0;
    return store->manifest->end_blocks_stay ||
           ranges_add_within(&store->floating, &store->map.from_end, fixed_end, UINT64_MAX, error);
}

/* By the table as it is known so far. */
static bool survey_outside_partitions(struct store *store, ffu_error *error)
{
    struct reader disk = store_reader(store);
    range_set edges = {0};
    bool ok = find_floating(store, error) && sort_out_gaps(store, &edges, error);
    if (ok && store->table_read)
        ok = unpartitioned_find_data(&disk, store->sector_size, &edges, &store->unpartitioned_data,
                                     error);
    else if (ok)
        ok = held_choose(store, &edges, error);
    ranges_free(&edges);
    return ok;
}

/* Holds the partitions and the table, and the unpartitioned data where that belongs. */
static uint64_t min_target_bytes(const struct store *store)
{
    const range_set *data = &store->unpartitioned_data;
    uint64_t for_table = gpt_min_size(&store->table), backup = gpt_backup_bytes(&store->table);
    struct range floats = ranges_first_common(data, 0, &store->floating);
    uint64_t floating_start = floats.end ? floats.start : store->disk_size - backup;
    uint64_t fixed_end = for_table - backup;
    for (size_t i = 0; i < data->count && data->items[i].start < floating_start; i++)
        fixed_end = max_u64(fixed_end, min_u64(data->items[i].end, floating_start));
    return max_u64(for_table, fixed_end + (store->disk_size - floating_start));
}

/* DISM may leave a gap behind the partition that it has shrunk. A smaller target closes that. */
static bool settle_min_size(struct store *store, uint64_t *min_size, ffu_error *error)
{
    const range_set *data = &store->unpartitioned_data;
    size_t index =
        store->image->manifest.optimized ? store_marked_partition(store) : GPT_NO_PARTITION;
    *min_size = min_target_bytes(store);
    store->gaps_close_from = 0;
    if (index == GPT_NO_PARTITION || !store_can_move_partitions(store))
        return true;
    const struct gpt_partition *shrunk = &store->table.partitions.items[index];
    if (ranges_find(data, shrunk->offset) < data->count)
        return true;
    struct gpt_table closed;
    bool ok = gpt_copy(&closed, &store->table, error) &&
              gpt_close_gaps(&closed, shrunk->offset + shrunk->size, error);
    if (ok && gpt_min_size(&closed) < *min_size) {
        *min_size = gpt_min_size(&closed);
        store->gaps_close_from = shrunk->offset + shrunk->size;
    }
    gpt_free(&closed);
    return ok;
}

static bool publish_with(struct store *store, bool known, ffu_error *error)
{
    const struct gpt_table *table = &store->table;
    partition_views_free(&store->views);
    if (known &&
        !partition_views_make(&store->views, table, store->manifest, &store->map.listed, error))
        return false;
    if (known && table->scheme == GPT_SCHEME_GPT)
        gpt_guid_text(table->disk_guid, store->disk_guid);
    uint64_t min_size;
    if (!settle_min_size(store, &min_size, error))
        return false;
    const struct losses *losses = &store->manifest->losses;
    for (size_t i = 0; i < losses->places.count; i++) {
        struct range place = losses->places.items[i];
        store->lost[i] = (ffu_extent){place.start, place.end - place.start};
    }
    store->info = (ffu_store_info){
        .device_path = store->device_path,
        .table = known ? gpt_scheme_name(table->scheme) : NULL,
        .disk_guid = store->disk_guid,
        .partitions = store->views.list,
        .partition_count = store->views.count,
        .sector_size = store->sector_size,
        .block_size = store->header.block_size,
        .disk_bytes = store->disk_size,
        .min_target_bytes = min_size,
        .listed_bytes = ranges_bytes(&store->map.listed),
        .block_count = store->block_count,
        .lost_bytes = losses->bytes,
        .lost = store->lost,
        .lost_count = losses->places.count,
    };
    return true;
}

static bool publish(struct store *store, ffu_error *error)
{
    return publish_with(store, store->table_read && !store->table_error.code, error);
}

bool store_show_promised_table(struct store *store, ffu_error *error)
{
    return store->table_read || store->table_known != TABLE_EXACT ||
           publish_with(store, true, error);
}

static bool read_table(struct store *store, struct reach reach, ffu_error *error)
{
    struct gpt_table table = {0};
    bool ok = parse_table(store, &table, error) &&
              (!store->image->input.seekable || follow_gpt_size(store, &table, reach, error));
    ok = ok && (store->table_error.code || gpt_check(&table, &store->table_error) ||
                only_malformed(&store->table_error, error));
    if (ok && !store->table_error.code) {
        gpt_free(&store->table);
        store->table = table;
        store->table_known = TABLE_EXACT;
    } else {
        gpt_free(&table);
    }
    store->table_read = ok;
    return ok;
}

bool store_read_table(struct store *store, ffu_error *error)
{
    return read_table(store, (struct reach){0}, error) && survey_outside_partitions(store, error) &&
           publish(store, error);
}

bool store_check_table(const struct store *store, ffu_error *error)
{
    if (!store->table_error.code)
        return true;
    *error = store->table_error;
    const char *name = store->image->input.name;
    if (store->image->store_count > 1)
        return fail_within(error, "%s: store %u's partition table is unusable", name,
                           store->number);
    return fail_within(error, "%s: its partition table is unusable", name);
}

static bool choose_sector_size(struct store *store, ffu_error *error)
{
    struct reader disk = store_reader(store);
    ffu_error cause;
    store->sector_size = store->manifest->sector_size;
    if (!store->sector_size && store->image->input.seekable &&
        !gpt_find_sector_size(&disk, &store->sector_size, &cause) && !only_malformed(&cause, error))
        return false;
    if (!store->sector_size)
        store->sector_size = 512;
    if (store->header.block_size % store->sector_size)
        return fail(error, FFU_ERR_INVALID, "%s: blocks of %u bytes are no whole %u-byte sectors",
                    store->image->input.name, store->header.block_size, store->sector_size);
    return true;
}

static bool list_excluded(struct store *store, ffu_error *error)
{
    for (size_t i = 0; i < store->manifest->partitions.count; i++) {
        const struct manifest_partition *partition = &store->manifest->partitions.items[i];
        if (partition->notes.excluded && partition->entry.offset &&
            !ranges_add(&store->excluded, partition->entry.offset,
                        partition->entry.offset + partition->entry.size, error))
            return false;
    }
    return true;
}

static bool hash_zero_block(struct store *store, ffu_error *error)
{
    uint8_t *zeros = allocate(store->header.block_size, 1, error);
    bool ok = zeros && sha256(zeros, store->header.block_size, store->zero_digest, error);
    free(zeros);
    return ok;
}

static bool fail_outside(const struct store *store, struct reach reach, uint64_t size,
                         ffu_error *error)
{
    return fail(error, FFU_ERR_INVALID,
                "%s: store %u writes %" PRIu64 " bytes into a disk that has %" PRIu64
                " (the limit is 256 TiB)",
                store->image->input.name, store->number, max_u64(reach.from_start, reach.from_end),
                min_u64(size, MAX_DISK_BYTES));
}

bool store_settle(struct store *store, ffu_error *error)
{
    static const struct manifest_store silent;
    const struct manifest *manifest = &store->image->manifest;
    store->manifest = store->number <= manifest->stores.count
                          ? &manifest->stores.items[store->number - 1]
                          : &silent;
    struct reach reach = reach_of(store);
    uint64_t stated = store->manifest->disk_size;
    bool guessed = !stated || !reach_fits(store, reach, stated);
    uint64_t size = guessed ? reach.from_start + reach.from_end : stated;
    if (size > MAX_DISK_BYTES)
        return fail_outside(store, reach, size, error);
    if (!map_at_size(store, size, error) || !choose_sector_size(store, error) ||
        !manifest_table(store->manifest, store->sector_size, size, &store->table,
                        &store->table_known, error) ||
        (store->image->input.seekable && !read_table(store, reach, error)))
        return false;
    if (stated && guessed && !store->table.backup_valid)
        return fail_outside(store, reach, stated, error);

    struct block_range flash_only = store->header.flash_only;
    bool ok = (!flash_only.count ||
               block_map_build(&store->flash_only_map, &store->placements, store->header.block_size,
                               store->disk_size, flash_only.index,
                               (uint64_t)flash_only.index + flash_only.count, error)) &&
              hash_zero_block(store, error) && survey_outside_partitions(store, error) &&
              list_excluded(store, error) && publish(store, error);
    free(store->placements.items);
    store->placements = (placement_list){0};
    return ok;
}

static bool read_flash_only(void *context, void *data, size_t length, uint64_t offset,
                            ffu_error *error)
{
    struct store *store = context;
    return store_read(store, &store->flash_only_map, data, length, offset, error);
}

bool store_read_flash_only(struct store *store, struct gpt_table *table, ffu_error *error)
{
    struct reader disk = {.read = read_flash_only, .context = store, .size = store->disk_size};
    ffu_error cause = {0};
    size_t final_count =
        store->table_read ? store->table.partitions.count : store->manifest->partitions.count;
    if (gpt_read(&disk, store->sector_size, table, &cause) && gpt_check(table, &cause) &&
        table->primary_valid && table->partitions.count && table->partitions.count < final_count)
        return true;
    gpt_free(table);
    return only_malformed(&cause, error);
}

bool validation_next(const byte_vec *entries, uint32_t sector_size, size_t *at,
                     struct validation_entry *entry)
{
    if (*at >= entries->count)
        return false;
    const uint8_t *head = entries->items + *at;
    *entry = (struct validation_entry){(uint64_t)get_le32(head) * sector_size + get_le32(head + 4),
                                       get_le32(head + 8), head + VALIDATION_HEAD_BYTES};
    *at += VALIDATION_HEAD_BYTES + entry->length;
    return true;
}

struct partition_notes store_notes_on(const struct store *store, size_t index)
{
    return manifest_notes_on(store->manifest, &store->table.partitions.items[index]);
}

bool store_examine_volume(struct store *store, size_t index, struct volume_state *state,
                          ffu_error *error)
{
    const struct gpt_partition *partition = &store->table.partitions.items[index];
    struct reader disk = store_reader(store);
    *state = store_notes_on(store, index).volume;
    /* Only the capture saw that some of its zeros are not the volume's own. */
    return (*state->obstacle && store->manifest->losses.bytes) ||
           volume_examine(&disk, partition->offset, partition->size, state, error);
}

bool store_can_move_partitions(const struct store *store)
{
    return store->table_known == TABLE_EXACT || store->table.scheme == GPT_SCHEME_GPT;
}

size_t store_marked_partition(const struct store *store)
{
    for (size_t i = 0; i < store->table.partitions.count; i++)
        if (store_notes_on(store, i).use_all_space)
            return i;
    return GPT_NO_PARTITION;
}

size_t store_default_partition(const struct store *store)
{
    const struct gpt_partition *partitions = store->table.partitions.items;
    size_t index = store_marked_partition(store);
    if (index != GPT_NO_PARTITION)
        return index;
    for (size_t i = 0; i < store->table.partitions.count; i++)
        if (gpt_type_is_data(&partitions[i]) &&
            (index == GPT_NO_PARTITION || partitions[i].size > partitions[index].size))
            index = i;
    return index;
}

bool store_choose_partition(const struct store *store, const char *wish, size_t *index,
                            ffu_error *error)
{
    const char *name = store->image->input.name;
    if (wish && *wish)
        return gpt_find(&store->table, wish, index, error) || fail_within(error, "%s", name);
    *index = store_default_partition(store);
    return *index != GPT_NO_PARTITION ||
           fail(error, FFU_ERR_USAGE, "%s: has no data partition; name the one that is meant",
                name);
}

/* Without the manifest's word, only a choice that leaves no doubt is made. */
static bool find_promised_system(const struct store *store, size_t *index, ffu_error *error)
{
    const struct manifest_store *manifest = store->manifest;
    size_t data_partitions = 0;
    *index = GPT_NO_PARTITION;
    for (size_t i = 0; i < store->table.partitions.count; i++) {
        const struct gpt_partition *partition = &store->table.partitions.items[i];
        data_partitions += gpt_type_is_data(partition);
        if (partition->number == manifest->system_partition && !partition->extended)
            *index = i;
    }
    return manifest->tells_system || data_partitions <= 1 ||
           fail(error, FFU_ERR_REFUSED,
                "%s: its manifest does not tell which partition is 'os'; give a number or a name",
                store->image->input.name);
}

/* The one in which Windows or Linux lives, or that may hide it; else the default one. */
static bool find_system(struct store *store, size_t *index, ffu_error *error)
{
    struct reader disk = store_reader(store);
    if (!(store->image->input.seekable ? system_find(&disk, &store->table, index, error)
                                       : find_promised_system(store, index, error)))
        return false;
    if (*index == GPT_NO_PARTITION)
        *index = store_default_partition(store);
    return true;
}

bool store_find_partition(struct store *store, const char *wish, size_t *index, ffu_error *error)
{
    const char *name = store->image->input.name;
    if (gpt_find(&store->table, wish, index, error))
        return true;
    if (!same_ignoring_case(wish, "os"))
        return fail_within(error, "%s", name);
    return find_system(store, index, error) &&
           (*index != GPT_NO_PARTITION || store->table.scheme == GPT_SCHEME_NONE ||
            fail(error, FFU_ERR_USAGE,
                 "%s: has no partition that 'os' could mean; give a number or a name", name));
}

void store_free(struct store *store)
{
    free(store->device_path);
    free(store->validation.items);
    free(store->placements.items);
    free(store->stream_ends.items);
    block_map_free(&store->map);
    block_map_free(&store->flash_only_map);
    ranges_free(&store->excluded);
    ranges_free(&store->unpartitioned_data);
    ranges_free(&store->floating);
    ranges_free(&store->awaits_table);
    ranges_free(&store->held);
    ranges_free(&store->held_blocks);
    gpt_free(&store->table);
    partition_views_free(&store->views);
}
