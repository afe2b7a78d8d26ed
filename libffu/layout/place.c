/* Gives each partition its place, front to back. */
#include "base/bytes.h"
#include "layout/layout.h"

#define MBR_SLOTS 4U
#define MBR_EXTENDED_LBA 0x0F

/* When an MBR's slots are too few, the last holds an extended partition with the rest. */
static size_t first_logical(const struct layout_store *store)
{
    bool needed = store->scheme == GPT_SCHEME_MBR && store->partitions.count > MBR_SLOTS;
    return needed ? MBR_SLOTS - 1 : SIZE_MAX;
}

static bool choose_offset(struct layout_partition *partition, uint64_t free_from, bool logical,
                          uint32_t sector, ffu_error *error)
{
    /* A logical partition's boot record is the sector before it, in no other partition's block. */
    if (logical && !partition->fixed_offset)
        free_from = round_up(free_from, min_u64(partition->alignment, LAYOUT_BLOCK_BYTES));
    free_from += logical ? sector : 0;
    partition->entry.offset = partition->fixed_offset ? partition->fixed_offset
                                                      : round_up(free_from, partition->alignment);
    return partition->entry.offset >= free_from ||
           fail(error, FFU_ERR_INVALID,
                "OffsetInSectors is %" PRIu64 ", but the first free sector is %" PRIu64,
                partition->fixed_offset / sector, free_from / sector);
}

/* Short of the block that holds a backup GPT, which is counted from the disk's very end. */
static uint64_t end_of_rest(const struct gpt_table *table)
{
    uint64_t end = gpt_usable_end(table);
    if (table->scheme == GPT_SCHEME_GPT)
        end = table->disk_size - min_u64(table->disk_size, LAYOUT_BLOCK_BYTES);
    return round_down(end, LAYOUT_BLOCK_BYTES);
}

static bool choose_size(struct layout_partition *partition, const struct gpt_table *table,
                        const char *limit, ffu_error *error)
{
    struct gpt_partition *entry = &partition->entry;
    uint32_t sector = table->sector_size;
    uint64_t end = gpt_usable_end(table);
    entry->size = partition->wanted_bytes;
    if (partition->sizing == SIZING_CONTENT_PLUS)
        entry->size += round_up(min_u64(partition->content_bytes, INT64_MAX), sector);
    if (partition->sizing == SIZING_REST)
        entry->size = max_u64(end_of_rest(table), round_up(entry->offset + 1, LAYOUT_BLOCK_BYTES)) -
                      entry->offset;
    if (fits_within(entry->offset, entry->size, end))
        return true;
    if (end == (uint64_t)UINT32_MAX * sector && table->scheme == GPT_SCHEME_MBR)
        return fail(error, FFU_ERR_INVALID, "ends past sector %u, which takes a GPT", UINT32_MAX);
    return fail(error, FFU_ERR_INVALID,
                "does not fit: it needs %" PRIu64 " sectors from sector %" PRIu64
                ", and %s is %" PRIu64 ", which is %" PRIu64 " too few",
                entry->size / sector, entry->offset / sector, limit, table->disk_size / sector,
                (entry->offset + entry->size - end) / sector);
}

static bool add_extended(const struct layout_store *store, struct gpt_table *table,
                         ffu_error *error)
{
    const struct gpt_partition *last = &store->partitions.items[store->partitions.count - 1].entry;
    uint64_t start =
        store->partitions.items[first_logical(store)].entry.offset - table->sector_size;
    struct gpt_partition extended = {.offset = start,
                                     .size = last->offset + last->size - start,
                                     .mbr_type = MBR_EXTENDED_LBA,
                                     .extended = true};
    return gpt_add(table, &extended, error);
}

bool layout_place(const struct layout *layout, struct layout_store *store, struct gpt_table *table,
                  ffu_error *error)
{
    bool is_main = store == &layout->stores.items[layout->main_store];
    const char *limit = is_main ? "the platform's MinSectorCount" : "the store's SizeInSectors";
    uint32_t sector = layout->sector_size;
    if (!gpt_create(table, store->scheme, sector, store->size, store->guid, store->entry_count,
                    error))
        return fail_within(error, "%s:%u: %s", layout->name, store->line, limit);
    uint64_t free_from = max_u64(table->first_usable, 1) * sector;
    for (size_t i = 0; i < store->partitions.count; i++) {
        struct layout_partition *partition = &store->partitions.items[i];
        if (!choose_offset(partition, free_from, i >= first_logical(store), sector, error) ||
            !choose_size(partition, table, limit, error))
            return layout_blame(layout, partition, error);
        free_from = partition->entry.offset + partition->entry.size;
    }
    for (size_t i = 0; i < store->partitions.count; i++) {
        struct layout_partition *partition = &store->partitions.items[i];
        if ((i == first_logical(store) && !add_extended(store, table, error)) ||
            !gpt_add(table, &partition->entry, error))
            return layout_blame(layout, partition, error);
        partition->entry.number = table->partitions.items[table->partitions.count - 1].number;
    }
    return true;
}
