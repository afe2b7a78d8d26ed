/* What the mappers of the file systems share. */
#ifndef VOLUME_SCAN_H
#define VOLUME_SCAN_H

#include "base/bytes.h"
#include "base/reader.h"
#include "volume/gaps.h"
#include "volume/map.h"

enum {
    /* Holds every boot sector and superblock that a mapper is chosen by. */
    HEAD_BYTES = 2048,
    /* How much of a bitmap or an allocation table is in memory at a time. */
    SCAN_BUFFER_BYTES = 384 * KIB,
};

/* A function that takes one returns false with either `map->doubt` or `error` filled in. */
struct scan {
    const struct reader *volume;
    struct fsmap *map;
    struct fsmap_spare *spare;
    ffu_error *error;
    uint8_t head[HEAD_BYTES];
    uint8_t *buffer;    /* SCAN_BUFFER_BYTES */
    range_set vital;    /* the file system's own structures: a map that calls one free is wrong */
    range_set *retired; /* only for the `list_retired_` functions */
};

/* Reads the head. Close it in any case; `map` is only for the type and the doubt. */
bool scan_open(struct scan *scan, const struct reader *volume, struct fsmap *map, ffu_error *error);
void scan_close(struct scan *scan);
void scan_set_type(struct scan *scan, const char *type);
void scan_set_doubt(struct scan *scan, const char *format, ...) PRINTF_LIKE(2);
#define doubt(scan, ...) (scan_set_doubt(scan, __VA_ARGS__), false)

/* A place outside the volume is a doubt. */
bool scan_read(struct scan *scan, void *data, size_t length, uint64_t offset);
/* Doubts a file system that is larger than its volume. */
bool scan_check_size(struct scan *scan, uint64_t units, uint32_t unit_bytes);
bool scan_note_vital(struct scan *scan, uint64_t start, uint64_t length);
/* For structures without number, in any order: only the first few thousand are noted. */
bool scan_sample_vital(struct scan *scan, uint64_t start, uint64_t length);

/* Ranges must be kept in rising order. */
bool scan_keep(struct scan *scan, uint64_t start, uint64_t end);
/* Keeps the clusters whose bits are set, lowest bit first. The first lies at byte `start`. */
bool scan_keep_bitmap(struct scan *scan, const uint8_t *bitmap, size_t clusters, uint64_t start,
                      uint32_t cluster_bytes);

/* Each `is_` looks at the head. Each `map_` keeps all that is not a free cluster. */
bool is_bitlocker(const uint8_t *head);
bool is_ntfs(const uint8_t *head);
bool map_ntfs(struct scan *scan);
bool is_fat(const uint8_t *head);
bool map_fat(struct scan *scan);
bool is_exfat(const uint8_t *head);
bool map_exfat(struct scan *scan);
bool is_ext(const uint8_t *head);
bool map_ext(struct scan *scan);
bool is_xfs(const uint8_t *head);
bool map_xfs(struct scan *scan);
bool map_btrfs(struct scan *scan);

/* Each of these notes the clusters that the file system has marked as bad, clean or not. */
bool scan_note_retired(struct scan *scan, uint64_t start, uint64_t length);
bool list_retired_ntfs(struct scan *scan);
bool list_retired_fat(struct scan *scan);
bool list_retired_exfat(struct scan *scan);
bool list_retired_ext(struct scan *scan);

/* Whether an operating system lives in it, clean or not. */
bool find_windows(struct scan *scan, bool *found);
bool find_linux(struct scan *scan, bool *found);

/* The sector after these holds their checksum. */
#define EXFAT_SUMMED_SECTORS 11
uint32_t exfat_boot_checksum(const uint8_t *region, size_t sector);

#endif
