/* NTFS: the file $Bitmap has a bit for each cluster. The backup boot sector lies after the last. */
#include "volume/ntfs_file.h"

enum {
    FILE_BITMAP = 6,
    FILE_BAD_CLUSTERS = 8,
    MAX_CLUSTER_BYTES = 2 * MIB,
};

bool is_ntfs(const uint8_t *head)
{
    return memcmp(head + 3, "NTFS    ", 8) == 0;
}

/* A size byte is a count of units or, when negative, a power of two. */
static uint64_t decode_size(uint8_t field, uint64_t count_unit, uint64_t power_unit)
{
    if (field <= 128)
        return field * count_unit;
    return 256 - field < 32 ? power_unit << (256 - field) : 0;
}

static bool read_geometry(struct ntfs *ntfs)
{
    const uint8_t *boot = ntfs->scan->head;
    uint32_t sector = get_le16(boot + 11);
    uint64_t cluster = decode_size(boot[13], sector, sector);
    uint64_t record = decode_size(boot[64], cluster, 1);
    uint64_t sectors = get_le64(boot + 40);
    if (!is_power_of_two(sector) || sector < 256 || sector > 4096 || !is_power_of_two(cluster) ||
        cluster > MAX_CLUSTER_BYTES || !is_power_of_two(record) || record < NTFS_FIXUP_STRIDE ||
        record > NTFS_MAX_RECORD_BYTES || get_le64(boot + 48) >= sectors / (cluster / sector))
        return doubt(ntfs->scan, "its boot sector is damaged; run chkdsk");
    ntfs->cluster_bytes = (uint32_t)cluster;
    ntfs->record_bytes = (uint32_t)record;
    ntfs->clusters = sectors / (cluster / sector);
    /* The format has 64 bits and ntfsresize uses them, but Windows mounts no more than this. */
    ntfs->scan->map->max_size = UINT32_MAX * cluster;
    return scan_check_size(ntfs->scan, sectors, sector) && scan_note_vital(ntfs->scan, 0, sector);
}

bool ntfs_load(struct ntfs *ntfs)
{
    return read_geometry(ntfs) && ntfs_load_mft(ntfs, get_le64(ntfs->scan->head + 48));
}

static bool keep_used_clusters(struct ntfs *ntfs, const struct stream *bitmap)
{
    struct scan *scan = ntfs->scan;
    /* What was never written would read as free space. */
    bool whole = bitmap->initialized >= divide_up(ntfs->clusters, 8);
    for (size_t i = 0; i < bitmap->runs.count; i++)
        whole &= bitmap->runs.items[i].place != STREAM_HOLE;
    if (!whole)
        return doubt(scan, "its $Bitmap does not cover the volume; run chkdsk");

    const size_t step = 8 * SCAN_BUFFER_BYTES;
    for (uint64_t first = 0; first < ntfs->clusters; first += step) {
        size_t count = (size_t)min_u64(step, ntfs->clusters - first);
        if (!stream_read(ntfs->scan, bitmap, scan->buffer, (count + 7) / 8, first / 8) ||
            !scan_keep_bitmap(scan, scan->buffer, count, first * ntfs->cluster_bytes,
                              ntfs->cluster_bytes))
            return false;
    }
    return scan_keep(scan, ntfs->clusters * ntfs->cluster_bytes, scan->volume->size);
}

bool map_ntfs(struct scan *scan)
{
    struct ntfs ntfs = {.scan = scan};
    struct stream bitmap = {0};
    bool ok = ntfs_load(&ntfs) && ntfs_check_clean(&ntfs) &&
              ntfs_open(&ntfs, FILE_BITMAP, NTFS_DATA, &bitmap) &&
              keep_used_clusters(&ntfs, &bitmap) && ntfs_note_page_files(&ntfs);
    stream_close(&bitmap);
    stream_close(&ntfs.mft);
    return ok;
}

/* $BadClus is as long as the volume, and a hole but for the bad clusters, each in its own place. */
bool list_retired_ntfs(struct scan *scan)
{
    struct ntfs ntfs = {.scan = scan};
    struct stream bad = {0};
    bool ok = ntfs_load(&ntfs) && ntfs_open(&ntfs, FILE_BAD_CLUSTERS, NTFS_BAD_DATA, &bad);
    for (size_t i = 0; ok && i < bad.runs.count; i++) {
        const struct stream_run *run = &bad.runs.items[i];
        if (run->place == run->start)
            ok = scan_note_retired(scan, run->place, run->end - run->start);
    }
    stream_close(&bad);
    stream_close(&ntfs.mft);
    return ok;
}

bool find_windows(struct scan *scan, bool *found)
{
    struct ntfs ntfs = {.scan = scan};
    uint64_t folder = 0;
    bool ok = ntfs_load(&ntfs) && ntfs_find(&ntfs, "Windows\\System32\\", &folder);
    *found = ok && folder;
    stream_close(&ntfs.mft);
    return ok;
}
