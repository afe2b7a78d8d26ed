#include "codec/crc32c.h"
#include "packed_volume.h"
#include "volume/fsmap.h"
#include "volume/ntfs_scrub.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* A checksum of XFS or btrfs that reads "SEAL" is made right, so that changes get past it. */
static void seal(uint8_t *data, size_t length)
{
    static const size_t xfs_places[] = {52, 216, 224};
    const size_t btrfs_checksum_bytes = 32;
    /* Longer reads are not checked. */
    if (length < SECTOR || length > 64 * KIB)
        return;
    if (memcmp(data, "SEAL", 4) == 0)
        put_le32(data, crc32c(0, data + btrfs_checksum_bytes, length - btrfs_checksum_bytes));
    for (size_t i = 0; i < COUNT_OF(xfs_places); i++)
        if (memcmp(data + xfs_places[i], "SEAL", 4) == 0)
            put_le32(data + xfs_places[i], crc32c_of_structure(data, length, xfs_places[i]));
}

static bool read_sealed(void *volume, void *data, size_t length, uint64_t offset, ffu_error *error)
{
    bool ok = reader_read(volume, data, length, offset, error);
    if (ok)
        seal(data, length);
    return ok;
}

static bool check_write(void *volume, const void *data, size_t length, uint64_t offset,
                        ffu_error *error)
{
    (void)data, (void)error;
    if (!fits_within(offset, length, ((const struct reader *)volume)->size))
        abort();
    return true;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 4)
        return 0;
    struct packed packed;
    struct reader unsealed = packed_volume(&packed, data, size);
    struct reader volume = {.read = read_sealed, .context = &unsealed, .size = unsealed.size};
    struct fsmap map;
    ffu_error error;
    if (!fsmap_read(&volume, &map, &error))
        abort();
    uint64_t kept = ranges_bytes_within(&map.used, 0, volume.size);
    bool must_be_whole = *map.doubt || !*map.type;
    if (kept != ranges_bytes_within(&map.used, 0, UINT64_MAX) ||
        (must_be_whole && kept != volume.size))
        abort();
    free(map.used.items);
    range_set retired = {0};
    if (!fsmap_find_retired(&volume, &retired, &error) ||
        ranges_bytes_within(&retired, volume.size, UINT64_MAX))
        abort();
    ranges_free(&retired);
    enum system_sign sign;
    const range_set changed = {&(struct range){0, 256 * KIB}, 1, 1};
    if (!fsmap_find_system(&volume, &sign, &error) ||
        !ntfs_scrub(&(struct scrubbing){&volume, &changed, check_write, &volume}, &error))
        abort();
    return 0;
}
