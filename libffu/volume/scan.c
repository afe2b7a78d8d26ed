#include "volume/scan.h"

#include <stdarg.h>
#include <stdio.h>

/* From this many on, a new range starts only after a long gap. */
#define MAX_EXACT_RANGES 8192U
#define MAX_RETIRED_RANGES 65536U
/* Keeps unordered additions to the set cheap. */
#define MAX_VITAL_SAMPLES 4096U

bool scan_open(struct scan *scan, const struct reader *volume, struct fsmap *map, ffu_error *error)
{
    *map = (struct fsmap){0};
    *scan = (struct scan){.volume = volume, .map = map, .error = error};
    scan->buffer = allocate(1, SCAN_BUFFER_BYTES, error);
    return scan->buffer &&
           scan_read(scan, scan->head, (size_t)min_u64(HEAD_BYTES, volume->size), 0);
}

void scan_close(struct scan *scan)
{
    free(scan->buffer);
    ranges_free(&scan->vital);
}

void scan_set_type(struct scan *scan, const char *type)
{
    snprintf(scan->map->type, sizeof scan->map->type, "%s", type);
}

void scan_set_doubt(struct scan *scan, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    vsnprintf(scan->map->doubt, sizeof scan->map->doubt, format, args);
    va_end(args);
}

bool scan_read(struct scan *scan, void *data, size_t length, uint64_t offset)
{
    if (!fits_within(offset, length, scan->volume->size))
        return doubt(scan, "it refers to byte %" PRIu64 ", past the end of the volume", offset);
    return reader_read(scan->volume, data, length, offset, scan->error);
}

bool scan_check_size(struct scan *scan, uint64_t units, uint32_t unit_bytes)
{
    scan->map->size = min_u64(units, UINT64_MAX / unit_bytes) * unit_bytes;
    return units <= scan->volume->size / unit_bytes ||
           doubt(scan,
                 "it claims %" PRIu64 " x %" PRIu32 " bytes, but the volume has only %" PRIu64,
                 units, unit_bytes, scan->volume->size);
}

bool scan_note_vital(struct scan *scan, uint64_t start, uint64_t length)
{
    return ranges_add(&scan->vital, start, start + length, scan->error);
}

bool scan_note_retired(struct scan *scan, uint64_t start, uint64_t length)
{
    if (scan->retired->count >= MAX_RETIRED_RANGES ||
        !fits_within(start, length, scan->volume->size))
        return doubt(scan, "its list of bad clusters is too long, or damaged");
    return ranges_add(scan->retired, start, start + length, scan->error);
}

bool scan_sample_vital(struct scan *scan, uint64_t start, uint64_t length)
{
    return scan->vital.count >= MAX_VITAL_SAMPLES || scan_note_vital(scan, start, length);
}

bool scan_keep(struct scan *scan, uint64_t start, uint64_t end)
{
    range_set *used = &scan->map->used;
    if (start < end)
        scan->map->free_bytes +=
            start - min_u64(start, used->count ? used->items[used->count - 1].end : 0);
    if (start < end && used->count >= MAX_EXACT_RANGES) {
        struct range gap = {used->items[used->count - 1].end, start};
        if (gaps_can_hold(gap))
            return gaps_add(&scan->spare->gaps, gap, scan->error) &&
                   ranges_add(used, gap.start, end, scan->error);
    }
    return ranges_add(used, start, end, scan->error);
}

/* The first bit from `at` on that has `value`, or `count`. */
static size_t find_bit(const uint8_t *bitmap, size_t at, size_t count, bool value)
{
    const uint64_t word_without = value ? 0 : UINT64_MAX;
    while (at < count) {
        if (at % 64 == 0 && count - at >= 64 && get_le64(bitmap + at / 8) == word_without)
            at += 64;
        else if ((bitmap[at / 8] >> at % 8 & 1) == value)
            break;
        else
            at++;
    }
    return at;
}

bool scan_keep_bitmap(struct scan *scan, const uint8_t *bitmap, size_t clusters, uint64_t start,
                      uint32_t cluster_bytes)
{
    scan->map->cluster_bytes = cluster_bytes;
    for (size_t end = 0; end < clusters;) {
        size_t first = find_bit(bitmap, end, clusters, true);
        end = find_bit(bitmap, first, clusters, false);
        if (!scan_keep(scan, start + (uint64_t)first * cluster_bytes,
                       start + (uint64_t)end * cluster_bytes))
            return false;
    }
    return true;
}
