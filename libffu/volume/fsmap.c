/* Tells what a volume holds, and trusts a map only when nothing speaks against it. */
#include "volume/fsmap.h"

#include "volume/scan.h"
#include "volume/signatures.h"

#include <stdio.h>

/* Windows 11 encrypts unasked, so the owner may not know. */
#define BITLOCKER_CURE                                                                           \
    ", and every copy would share its key; run 'manage-bde -off C:' in Windows, and wait until " \
    "'manage-bde -status' says that it is fully decrypted"

bool is_bitlocker(const uint8_t *head)
{
    /* BitLocker To Go poses as a FAT volume. Only one of these GUIDs gives it away. */
    static const char whole[] = "\x3b\xd6\x67\x49\x29\x2e\xd8\x4a\x83\x99\xf6\xa3\x39\xe3\xd0\x01";
    static const char used[] = "\x3b\x4d\xa8\x92\x80\xdd\x0e\x4d\x9e\x4e\xb1\xe3\x28\x4e\xae\xd8";
    return memcmp(head + 3, "-FVE-FS-", 8) == 0 || memcmp(head + 424, whole, 16) == 0 ||
           memcmp(head + 424, used, 16) == 0;
}

static bool is_luks(const uint8_t *head)
{
    return memcmp(head, "LUKS\xba\xbe", 6) == 0;
}

static const struct kind {
    const char *type;
    const char *blkid_prefix;
    bool (*is)(const uint8_t *head);
    bool (*map)(struct scan *scan);          /* NULL for an encrypted volume */
    bool (*list_retired)(struct scan *scan); /* NULL where no cluster can be marked as bad */
    bool (*find_system)(struct scan *scan, bool *found);
} kinds[] = {
    {"BitLocker", NULL, is_bitlocker, NULL, NULL, NULL},
    {"LUKS", NULL, is_luks, NULL, NULL, NULL},
    {"ntfs", "ntfs", is_ntfs, map_ntfs, list_retired_ntfs, find_windows},
    {"exfat", "exfat", is_exfat, map_exfat, list_retired_exfat, NULL},
    {"fat", "vfat", is_fat, map_fat, list_retired_fat, NULL},
    {"ext", "ext", is_ext, map_ext, list_retired_ext, find_linux},
    {"xfs", "xfs", is_xfs, map_xfs, NULL, NULL},
};

/* The first kind from `kind` on that the head fits, or NULL. */
static const struct kind *find_kind(const struct kind *kind, const uint8_t *head)
{
    for (; kind < kinds + COUNT_OF(kinds); kind++)
        if (kind->is(head))
            return kind;
    return NULL;
}

/* The first kind that libblkid sees whose name does not start with `except`. */
static bool find_signature(struct scan *scan, const char *except, char *type, size_t type_size)
{
    signature_list found = {0};
    bool ok = signatures_find(scan->volume, SCAN_BUFFER_BYTES, &found, scan->error);
    for (size_t i = 0; i < found.count && !*type; i++)
        if (strncmp(found.items[i].type, except, strlen(except)) != 0)
            snprintf(type, type_size, "%s", found.items[i].type);
    free(found.items);
    return ok;
}

/* With two signatures, one is stale, and its map would call the other's data free. */
static bool check_only_signature(struct scan *scan, const struct kind *kind)
{
    const struct kind *second = find_kind(kind + 1, scan->head);
    char other[sizeof scan->map->type] = "";
    if (!second && !find_signature(scan, kind->blkid_prefix, other, sizeof other))
        return false;
    return (!second && !*other) || doubt(scan, "it also has a signature of %s; 'wipefs' shows both",
                                         second ? second->type : other);
}

static bool check_vital_is_kept(struct scan *scan)
{
    for (size_t i = 0; i < scan->vital.count; i++) {
        struct range r = scan->vital.items[i];
        if (ranges_bytes_within(&scan->map->used, r.start, r.end) != r.end - r.start ||
            gaps_next(&scan->spare->gaps, r.start, r.end).start < r.end)
            return doubt(scan,
                         "its bitmap calls its own structures free, near byte %" PRIu64
                         "; check the file system",
                         r.start);
    }
    return true;
}

/* The first page is the header, and ends with the signature, which a hibernated system changes. */
static bool note_swap_pages(struct scan *scan, const struct signature *swap)
{
    enum {
        SIGNATURE_BYTES = 10,
        VERSION_AT = 1024,
        LAST_PAGE_AT = 1028,
    };
    uint64_t page = swap->offset + SIGNATURE_BYTES, pages = get_le32(scan->head + LAST_PAGE_AT);
    if (get_le32(scan->head + VERSION_AT) != 1 || !is_power_of_two(page))
        return doubt(scan, "its header is of an unknown form");
    return scan_check_size(scan, pages + 1, (uint32_t)page) &&
           ranges_add(&scan->spare->page_files, page, (pages + 1) * page, scan->error);
}

/* Kinds whose signature lies past the head are left to libblkid to recognise. */
static bool map_other(struct scan *scan)
{
    signature_list found = {0};
    bool ok = signatures_find(scan->volume, SCAN_BUFFER_BYTES, &found, scan->error);
    struct signature first = ok && found.count ? found.items[0] : (struct signature){0};
    bool is_alone = found.count == 1;
    free(found.items);
    if (!ok || !*first.type)
        return ok && scan_keep(scan, 0, scan->volume->size);
    scan_set_type(scan, first.type);
    if (is_alone && strcmp(first.type, "btrfs") == 0)
        return map_btrfs(scan) && check_vital_is_kept(scan);
    if (is_alone && strcmp(first.type, "swap") == 0)
        return note_swap_pages(scan, &first) && scan_keep(scan, 0, scan->volume->size);
    return doubt(scan, is_alone ? "free space cannot be told in this kind of volume"
                                : "it also has another signature; 'wipefs' shows both");
}

static bool map_volume(struct scan *scan)
{
    const struct kind *kind = find_kind(kinds, scan->head);
    if (!kind)
        return map_other(scan);
    scan_set_type(scan, kind->type);
    scan->map->is_encrypted = !kind->map;
    if (!kind->map)
        return doubt(scan, "it is encrypted%s", kind->is == is_bitlocker ? BITLOCKER_CURE : "");
    return check_only_signature(scan, kind) && kind->map(scan) && check_vital_is_kept(scan);
}

bool fsmap_read_exactly(const struct reader *volume, struct fsmap *map, struct fsmap_spare *spare,
                        ffu_error *error)
{
    struct scan scan;
    *spare = (struct fsmap_spare){0};
    bool ok = scan_open(&scan, volume, map, error);
    scan.spare = spare;
    ok = ok && map_volume(&scan);
    scan_close(&scan);
    if (ok && map->used.count)
        map->free_bytes +=
            volume->size - min_u64(volume->size, map->used.items[map->used.count - 1].end);
    if (ok)
        return true;
    free(map->used.items);
    map->used = (range_set){0};
    map->free_bytes = 0;
    spare->gaps.count = spare->page_files.count = 0;
    return *map->doubt && ranges_add(&map->used, 0, volume->size, error);
}

bool fsmap_read(const struct reader *volume, struct fsmap *map, ffu_error *error)
{
    struct fsmap_spare spare;
    bool ok = fsmap_read_exactly(volume, map, &spare, error);
    free(spare.gaps.items);
    ranges_free(&spare.page_files);
    return ok;
}

bool fsmap_find_used(const struct reader *volume, range_set *used, ffu_error *error)
{
    struct fsmap map;
    struct fsmap_spare spare;
    bool ok = fsmap_read_exactly(volume, &map, &spare, error);
    for (size_t i = 0; ok && i < map.used.count; i++)
        for (struct range gap, rest = map.used.items[i]; ok && rest.start < rest.end;
             rest.start = gap.end) {
            gap = gaps_next(&spare.gaps, rest.start, rest.end);
            ok = ranges_add(used, rest.start, gap.start, error);
        }
    ranges_free(&map.used);
    free(spare.gaps.items);
    ranges_free(&spare.page_files);
    return ok;
}

static bool list_retired(struct scan *scan)
{
    const struct kind *kind = find_kind(kinds, scan->head);
    return !kind || !kind->list_retired ||
           (check_only_signature(scan, kind) && kind->list_retired(scan));
}

bool fsmap_find_retired(const struct reader *volume, range_set *retired, ffu_error *error)
{
    struct fsmap map;
    struct scan scan;
    bool ok = scan_open(&scan, volume, &map, error);
    scan.retired = retired;
    ok = (ok && list_retired(&scan)) || *map.doubt;
    scan_close(&scan);
    return ok;
}

bool fsmap_find_system(const struct reader *volume, enum system_sign *sign, ffu_error *error)
{
    struct fsmap map;
    struct scan scan;
    bool found = false, ok = scan_open(&scan, volume, &map, error);
    const struct kind *kind = ok ? find_kind(kinds, scan.head) : NULL;
    if (kind && kind->find_system)
        ok = kind->find_system(&scan, &found);
    *sign = found ? SYSTEM_SEEN : kind && !kind->map ? SYSTEM_MAY_BE_HIDDEN : SYSTEM_NOT_SEEN;
    scan_close(&scan);
    return ok || *map.doubt;
}
