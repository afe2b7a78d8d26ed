/*
 * Changes one small value without allocating anything. A folder's copy of a file's size stays as
 * it is, as Windows itself lets that lag behind.
 */
#include "volume/ntfs_file.h"

enum {
    FILE_MFT_MIRROR = 1,

    RECORD_USED_BYTES = 24,
    ATTRIBUTE_BYTES = 4,
    IS_NON_RESIDENT = 8,
    VALUE_BYTES = 16,
    VALUE_AT = 20,
    DATA_BYTES = 48,
    INITIALIZED_BYTES = 56,
};

static bool replace_resident(struct ntfs *ntfs, uint8_t *record, size_t at, const uint8_t *value,
                             size_t length)
{
    uint8_t *attribute = record + at;
    size_t old_size = get_le32(attribute + ATTRIBUTE_BYTES);
    size_t value_at = get_le16(attribute + VALUE_AT);
    size_t new_size = (size_t)round_up(value_at + length, 8);
    size_t behind =
        (size_t)min_u64(get_le32(record + RECORD_USED_BYTES), ntfs->record_bytes) - (at + old_size);
    if (at + new_size + behind > ntfs->record_bytes)
        return doubt(ntfs->scan, "it would need another cluster");
    memmove(attribute + new_size, attribute + old_size, behind);
    memset(attribute + value_at, 0, new_size - value_at);
    memcpy(attribute + value_at, value, length);
    put_le32(attribute + ATTRIBUTE_BYTES, (uint32_t)new_size);
    put_le32(attribute + VALUE_BYTES, (uint32_t)length);
    put_le32(record + RECORD_USED_BYTES, (uint32_t)(at + new_size + behind));
    return true;
}

/* The reverse of ntfs_undo_fixups(). */
static void redo_fixups(uint8_t *record, size_t size, size_t array)
{
    for (size_t i = 1; i <= size / NTFS_FIXUP_STRIDE; i++) {
        uint8_t *end = record + i * NTFS_FIXUP_STRIDE - 2;
        memcpy(record + array + 2 * i, end, 2);
        memcpy(end, record + array, 2);
    }
}

/* The mirror fills a cluster, so with large clusters it holds ordinary files' records too. */
bool ntfs_store_record(struct ntfs *ntfs, uint64_t file, uint8_t *record, struct edits *edits)
{
    redo_fixups(record, ntfs->record_bytes, get_le16(record + 4));
    uint64_t at = RECORD_NUMBER(file) * ntfs->record_bytes;
    struct stream mirror = {0};
    bool ok = stream_edit(ntfs->scan, &ntfs->mft, record, ntfs->record_bytes, at, edits) &&
              ntfs_open(ntfs, FILE_MFT_MIRROR, NTFS_DATA, &mirror) &&
              (at >= mirror.size ||
               stream_edit(ntfs->scan, &mirror, record, ntfs->record_bytes, at, edits));
    stream_close(&mirror);
    return ok;
}

bool ntfs_replace(struct ntfs *ntfs, uint64_t file, enum ntfs_attribute type, const uint8_t *value,
                  size_t length, struct edits *edits)
{
    uint8_t record[NTFS_MAX_RECORD_BYTES];
    size_t at;
    struct stream old = {0};
    bool ok = ntfs_open(ntfs, file, type, &old) && ntfs_locate(ntfs, file, type, record, &at);
    uint16_t fixups_at = ok ? get_le16(record + 4) : 0;
    if (ok && record[at + IS_NON_RESIDENT]) {
        put_le64(record + at + DATA_BYTES, length);
        put_le64(record + at + INITIALIZED_BYTES, length);
        ok = stream_edit(ntfs->scan, &old, value, length, 0, edits);
    } else if (ok) {
        ok = replace_resident(ntfs, record, at, value, length);
    }
    stream_close(&old);
    if (!ok)
        return false;
    put_le16(record + 4, fixups_at); /* a damaged record's attribute may lie over this field */
    return ntfs_store_record(ntfs, file, record, edits);
}
