#include "volume/marks.h"

#include "volume/boot_sector.h"
#include "volume/signatures.h"

enum {
    EXT_SUPERBLOCK_AT = 1024,
    EXT_LOG_BLOCK_SIZE = 24,
    EXT_MAGIC = 56,
    BTRFS_MAGIC = 64,
    NTFS_TOTAL_SECTORS = 40,
    FAT32_BACKUP_SECTOR = 6,
    EXFAT_BACKUP_SECTOR = 12,
};

struct places {
    uint64_t size;
    VEC(uint64_t) offsets;
};

static bool add_place(struct places *places, uint64_t offset, ffu_error *error)
{
    return !fits_within(offset, 512, places->size) || vec_push(&places->offsets, offset, error);
}

/* Without the first superblock, e2fsck tries groups 1, 3, 5, 7, 9, 25... of the usual geometry. */
static bool add_ext_places(struct places *places, uint64_t block_size, ffu_error *error)
{
    uint64_t group_bytes = 8 * block_size * block_size, first = block_size == KIB ? KIB : 0;
    for (uint64_t base = 3; base <= 7; base += 2)
        for (uint64_t group = base == 3 ? 1 : base; group <= places->size / group_bytes;
             group *= base)
            if (!add_place(places, first + group * group_bytes, error))
                return false;
    return true;
}

static bool list_places(struct places *places, uint32_t sector_size, ffu_error *error)
{
    const uint64_t fixed[] = {
        EXT_SUPERBLOCK_AT,
        (uint64_t)FAT32_BACKUP_SECTOR * sector_size,
        (uint64_t)EXFAT_BACKUP_SECTOR * sector_size,
        /* btrfs */
        64 * KIB,
        64 * MIB,
        UINT64_C(256) << 30,
        /* NTFS */
        places->size - sector_size,
    };
    bool ok = true;
    for (size_t i = 0; ok && i < COUNT_OF(fixed); i++)
        ok = add_place(places, fixed[i], error);
    for (uint64_t luks = 16 * KIB; ok && luks <= 4 * MIB; luks *= 2)
        ok = add_place(places, luks, error);
    for (uint64_t block_size = KIB; ok && block_size <= 4 * KIB; block_size *= 2)
        ok = add_ext_places(places, block_size, error);
    return ok;
}

static bool add_sector(range_set *set, uint64_t offset, uint32_t sector_size, ffu_error *error)
{
    uint64_t start = round_down(offset, sector_size);
    return ranges_add(set, start, start + sector_size, error);
}

bool marks_add_places(uint64_t size, uint32_t sector_size, range_set *set, ffu_error *error)
{
    uint64_t zone = min_u64(size, SIGNATURE_ZONE_BYTES);
    struct places places = {.size = size};
    bool ok = ranges_add(set, 0, zone, error) && ranges_add(set, size - zone, size, error) &&
              list_places(&places, sector_size, error);
    for (size_t i = 0; ok && i < places.offsets.count; i++)
        ok = add_sector(set, places.offsets.items[i], sector_size, error);
    free(places.offsets.items);
    return ok;
}

static bool is_mark(const uint8_t sector[512])
{
    return boot_sector_size(sector) ||
           (get_le16(sector + EXT_MAGIC) == 0xEF53 && get_le32(sector + EXT_LOG_BLOCK_SIZE) <= 6) ||
           memcmp(sector + BTRFS_MAGIC, "_BHRfS_M", 8) == 0 ||
           memcmp(sector, "SKUL\xba\xbe", 6) == 0;
}

/* An NTFS that does not fill its partition has its copy right behind its own end. */
static bool add_ntfs_end(struct places *places, const struct reader *volume, ffu_error *error)
{
    uint8_t boot[512];
    if (!reader_read(volume, boot, sizeof boot, 0, error))
        return false;
    return memcmp(boot + 3, "NTFS    ", 8) != 0 ||
           add_place(places, get_le64(boot + NTFS_TOTAL_SECTORS) * boot_sector_size(boot), error);
}

bool marks_find(const struct reader *volume, uint32_t sector_size, range_set *marks,
                ffu_error *error)
{
    if (volume->size < sector_size)
        return true;
    struct places places = {.size = volume->size};
    signature_list found = {0};
    bool ok = add_sector(marks, 0, sector_size, error) &&
              signatures_find(volume, SIGNATURE_ZONE_BYTES, &found, error) &&
              list_places(&places, sector_size, error) && add_ntfs_end(&places, volume, error);
    for (size_t i = 0; ok && i < found.count; i++)
        ok = found.items[i].offset >= volume->size ||
             add_sector(marks, found.items[i].offset, sector_size, error);
    for (size_t i = 0; ok && i < places.offsets.count; i++) {
        uint8_t sector[512];
        ok = reader_read(volume, sector, sizeof sector, places.offsets.items[i], error) &&
             (!is_mark(sector) || add_sector(marks, places.offsets.items[i], sector_size, error));
    }
    free(found.items);
    free(places.offsets.items);
    return ok;
}
