#include "volume/ntfs_resized.h"

#include "base/io.h"
#include "base/monitor.h"
#include "volume/ntfs_file.h"

enum {
    FILE_VOLUME = 3,
    FIRST_ORDINARY_FILE = 16,
    RECORD_BASE_AT = 32,
    INFORMATION_BYTES = 12,
    FLAGS_AT = 10,
};

struct volume {
    struct fsmap map;
    struct scan scan;
    struct ntfs ntfs;
};

static bool volume_open(struct volume *volume, const struct reader *reader, ffu_error *error)
{
    *volume = (struct volume){.ntfs.scan = &volume->scan};
    return scan_open(&volume->scan, reader, &volume->map, error) && ntfs_load(&volume->ntfs);
}

/* Passes `ok` on, and makes an error of a doubt. */
static bool volume_close(struct volume *volume, bool ok)
{
    if (!ok && *volume->map.doubt)
        error_set(volume->scan.error, FFU_ERR_INVALID, "%s", volume->map.doubt);
    stream_close(&volume->ntfs.mft);
    scan_close(&volume->scan);
    return ok;
}

static bool read_information(struct volume *volume, uint8_t information[INFORMATION_BYTES])
{
    size_t length;
    return ntfs_read_start(&volume->ntfs, FILE_VOLUME, NTFS_VOLUME_INFORMATION, information,
                           INFORMATION_BYTES, &length) &&
           (length == INFORMATION_BYTES ||
            doubt(&volume->scan, "its $Volume is damaged; run chkdsk"));
}

bool ntfs_get_flags(const struct file *file, uint16_t *flags, ffu_error *error)
{
    struct reader reader = reader_of_file(file);
    struct volume volume;
    uint8_t information[INFORMATION_BYTES] = {0};
    bool ok = volume_open(&volume, &reader, error) && read_information(&volume, information);
    *flags = get_le16(information + FLAGS_AT);
    return volume_close(&volume, ok);
}

bool ntfs_add_flags(const struct file *file, uint16_t flags, ffu_error *error)
{
    struct reader reader = reader_of_file(file);
    struct volume volume;
    struct edits edits = {.sector_size = NTFS_FIXUP_STRIDE};
    uint8_t information[INFORMATION_BYTES];
    bool ok = volume_open(&volume, &reader, error) && read_information(&volume, information);
    if (ok && flags & ~get_le16(information + FLAGS_AT)) {
        put_le16(information + FLAGS_AT, get_le16(information + FLAGS_AT) | flags);
        ok = ntfs_replace(&volume.ntfs, FILE_VOLUME, NTFS_VOLUME_INFORMATION, information,
                          sizeof information, &edits);
    }
    for (size_t i = 0; ok && i < edits.sectors.count; i++)
        ok = file_write_at(file, edits.sectors.items[i].data, edits.sector_size,
                           edits.sectors.items[i].offset, error);
    patches_free(&edits.sectors);
    return volume_close(&volume, ok);
}

bool ntfs_size_around_mft(const struct reader *reader, uint64_t *size, ffu_error *error)
{
    struct volume volume;
    bool ok = volume_open(&volume, reader, error);
    if (ok) {
        const struct stream_run *first = volume.ntfs.mft.runs.items;
        /* ntfsresize sets a cluster aside for the backup boot sector, and cannot open a volume
         * whose last one holds the MFT. */
        *size = first->place + first->end + UINT64_C(2) * volume.ntfs.cluster_bytes;
    }
    return volume_close(&volume, ok);
}

struct comparison {
    struct volume volumes[2]; /* before and after, as are the streams */
    struct stream streams[2];
    uint64_t file;
    const ffu_monitor *monitor;
    ffu_error *error;
};

static bool report_progress(const struct comparison *comparison)
{
    return monitor_progress(comparison->monitor, (ffu_progress){"shrink", NULL, 0, 1},
                            comparison->error);
}

static bool differs(const struct comparison *comparison)
{
    return fail(comparison->error, FFU_ERR_INVALID, "file %" PRIu64 " has changed",
                comparison->file);
}

static bool compare_bytes(struct comparison *comparison, uint64_t start, uint64_t end)
{
    struct volume *volumes = comparison->volumes;
    for (size_t step; start < end; start += step) {
        step = (size_t)min_u64(SCAN_BUFFER_BYTES, end - start);
        for (size_t i = 0; i < 2; i++)
            if (!stream_read(&volumes[i].scan, &comparison->streams[i], volumes[i].scan.buffer,
                             step, start))
                return false;
        if (memcmp(volumes[0].scan.buffer, volumes[1].scan.buffer, step) != 0)
            return differs(comparison);
        if (!report_progress(comparison))
            return false;
    }
    return true;
}

static uint64_t place_of(const struct stream_run *run, uint64_t offset)
{
    return run->place == STREAM_HOLE ? STREAM_HOLE : run->place + (offset - run->start);
}

static bool compare_streams(struct comparison *comparison)
{
    const struct stream *old = &comparison->streams[0], *new = &comparison->streams[1];
    if (old->size != new->size || old->initialized != new->initialized)
        return differs(comparison);
    /* The tool may move a small file out of a record that gets too full. */
    if (!old->runs.count || !new->runs.count)
        return compare_bytes(comparison, 0, old->size);
    size_t i = 0, k = 0;
    for (uint64_t at = 0, end; at < old->size && i < old->runs.count; at = end) {
        if (k == new->runs.count)
            return differs(comparison);
        const struct stream_run *a = &old->runs.items[i], *b = &new->runs.items[k];
        end = min_u64(min_u64(a->end, b->end), old->size);
        if (place_of(a, at) != place_of(b, at) && !compare_bytes(comparison, at, end))
            return false;
        i += a->end == end;
        k += b->end == end;
    }
    return true;
}

static bool compare_file(struct comparison *comparison)
{
    struct volume *old = &comparison->volumes[0], *new = &comparison->volumes[1];
    uint8_t base[8];
    if (!stream_read(&old->scan, &old->ntfs.mft, base, sizeof base,
                     comparison->file * old->ntfs.record_bytes + RECORD_BASE_AT))
        return false;
    if (get_le64(base))
        return true; /* the rest of another file's record */
    if (ntfs_open(&old->ntfs, comparison->file, NTFS_DATA, &comparison->streams[0]))
        return ntfs_open(&new->ntfs, comparison->file, NTFS_DATA, &comparison->streams[1]) &&
               compare_streams(comparison);
    bool has_no_plain_data = *old->map.doubt;
    *old->map.doubt = '\0';
    return has_no_plain_data;
}

bool ntfs_compare_files(const struct reader *before, const struct reader *after,
                        const ffu_monitor *monitor, ffu_error *error)
{
    struct comparison comparison = {.monitor = monitor, .error = error};
    struct volume *volumes = comparison.volumes;
    bool ok = volume_open(&volumes[0], before, error) && volume_open(&volumes[1], after, error);
    uint64_t files = ok ? volumes[0].ntfs.mft.size / volumes[0].ntfs.record_bytes : 0;
    for (comparison.file = FIRST_ORDINARY_FILE; ok && comparison.file < files; comparison.file++) {
        ok = report_progress(&comparison) && compare_file(&comparison);
        for (size_t i = 0; i < 2; i++) {
            stream_close(&comparison.streams[i]);
            volumes[i].scan.vital.count = 0;
        }
    }
    return volume_close(&volumes[0], volume_close(&volumes[1], ok));
}
