#include "volume/ntfs_scrub.h"

#include "volume/ntfs_file.h"

enum {
    FIRST_USER_FILE = 24,

    FIXUPS_AT = 4,
    FIXUP_COUNT = 6,
    ATTRIBUTES_AT = 20,
    FLAGS = 22,
    USED_BYTES = 24,
    IN_USE = 1,
    END_MARK_BYTES = 8,
};

/* False if there was nothing to clear. */
static bool clear_unused(uint8_t *record, size_t size)
{
    size_t header = get_le16(record + FIXUPS_AT) + 2U * get_le16(record + FIXUP_COUNT);
    size_t first = get_le16(record + ATTRIBUTES_AT);
    bool is_used = get_le16(record + FLAGS) & IN_USE;
    size_t used = is_used ? get_le32(record + USED_BYTES) : first + END_MARK_BYTES;
    if (first < max_u64(header, USED_BYTES + 4) || used <= first || used >= size ||
        all_zero(record + used, size - used))
        return false;
    if (!is_used) {
        put_le64(record + first, UINT32_MAX);
        put_le32(record + USED_BYTES, (uint32_t)used);
    }
    memset(record + used, 0, size - used);
    return true;
}

static bool scrub_record(struct ntfs *ntfs, uint64_t file, const struct scrubbing *scrubbing)
{
    uint8_t record[NTFS_MAX_RECORD_BYTES];
    size_t size = ntfs->record_bytes;
    if (!stream_read(ntfs->scan, &ntfs->mft, record, size, file * size))
        return false;
    if (memcmp(record, "FILE", 4) != 0 || !ntfs_undo_fixups(record, size) ||
        !clear_unused(record, size))
        return true;
    struct edits edits = {.sector_size = NTFS_FIXUP_STRIDE};
    bool ok = ntfs_store_record(ntfs, file, record, &edits);
    for (size_t i = 0; ok && i < edits.sectors.count; i++)
        ok = scrubbing->write(scrubbing->context, edits.sectors.items[i].data, edits.sector_size,
                              edits.sectors.items[i].offset, ntfs->scan->error);
    patches_free(&edits.sectors);
    return ok;
}

static bool scrub_run(struct ntfs *ntfs, const struct stream_run *run,
                      const struct scrubbing *scrubbing)
{
    const range_set *changed = scrubbing->changed;
    uint64_t end = run->place + (run->end - run->start), size = ntfs->record_bytes;
    for (size_t i = ranges_find(changed, run->place);
         i < changed->count && changed->items[i].start < end; i++) {
        uint64_t from = run->start + max_u64(changed->items[i].start, run->place) - run->place;
        uint64_t to = run->start + min_u64(changed->items[i].end, end) - run->place;
        for (uint64_t file = max_u64(from / size, FIRST_USER_FILE);
             file * size < to && file < ntfs->mft.size / size; file++)
            if (!scrub_record(ntfs, file, scrubbing))
                return false;
    }
    return true;
}

bool ntfs_scrub(const struct scrubbing *scrubbing, ffu_error *error)
{
    struct fsmap map;
    struct scan scan;
    struct ntfs ntfs = {.scan = &scan};
    bool ok = scan_open(&scan, scrubbing->volume, &map, error) &&
              (!is_ntfs(scan.head) || (ntfs_load(&ntfs) && ntfs_check_clean(&ntfs)));
    for (size_t i = 0; ok && i < ntfs.mft.runs.count; i++)
        ok = ntfs.mft.runs.items[i].place == STREAM_HOLE ||
             scrub_run(&ntfs, &ntfs.mft.runs.items[i], scrubbing);
    stream_close(&ntfs.mft);
    scan_close(&scan);
    return ok || *map.doubt;
}
