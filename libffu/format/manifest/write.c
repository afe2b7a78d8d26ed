/* Writes what Microsoft's reader needs: ASCII, CRLF, and partition names that are unique. */
#include "format/manifest/manifest.h"

#include "base/ascii.h"
#include "base/bytes.h"
#include "base/unicode.h"
#include "format/ffu_limits.h"

#include <ctype.h>
#include <openssl/evp.h>
#include <stdio.h>

#define NAME_BYTES (3 * GPT_NAME_UNITS + 16)

/* Leaves nothing that could start a line or a section. `ascii` is as long as `text` at most. */
static void make_ascii(const char *text, char *ascii)
{
    char *start = ascii;
    while (*text) {
        uint32_t character = utf8_next(&text);
        if (character <= ' ' && ascii == start)
            continue;
        if (character == '[' || character == ']')
            character = character == '[' ? '(' : ')';
        *ascii++ = (char)(character < ' ' ? ' ' : character > '~' ? '?' : character);
    }
    while (ascii > start && ascii[-1] == ' ')
        ascii--;
    *ascii = '\0';
}

/* KEY_U holds the exact text, as DISM's Name_U does: base64 of UTF-16LE with a NUL. */
static bool put_wide(byte_vec *text, const char *key, const char *value, ffu_error *error)
{
    size_t units = utf8_to_utf16le(value, NULL, 0) + 1;
    uint8_t *wide = allocate(units, 2, error);
    uint8_t *base64 = wide ? allocate(units + 2, 4, error) : NULL;
    if (base64) {
        utf8_to_utf16le(value, wide, units);
        EVP_EncodeBlock(base64, wide, (int)(2 * units));
    }
    bool ok = base64 && bytes_printf(text, error, "%s_U = %s\r\n", key, (const char *)base64);
    free(wide);
    free(base64);
    return ok;
}

static bool put_text(byte_vec *text, const char *key, const char *value, ffu_error *error)
{
    char *ascii = copy_text(value, error);
    if (!ascii)
        return false;
    make_ascii(value, ascii);
    bool ok = bytes_printf(text, error, "%s = %s\r\n", key, ascii) &&
              (strcmp(ascii, value) == 0 || put_wide(text, key, value, error));
    free(ascii);
    return ok;
}

static bool put_number(byte_vec *text, const char *key, uint64_t value, ffu_error *error)
{
    return bytes_printf(text, error, "%s = %" PRIu64 "\r\n", key, value);
}

static bool put_flag(byte_vec *text, const char *key, bool set, ffu_error *error)
{
    return !set || bytes_printf(text, error, "%s = True\r\n", key);
}

static bool put_guid(byte_vec *text, const char *key, const uint8_t guid[16], ffu_error *error)
{
    char spelt[GPT_GUID_TEXT];
    gpt_guid_text(guid, spelt);
    return bytes_printf(text, error, "%s = {%s}\r\n", key, spelt);
}

bool manifest_write_image(byte_vec *text, const struct image_text *image, ffu_error *error)
{
    bool ok = bytes_printf(text, error, "[FullFlash]\r\nVersion = 2.0\r\n") &&
              put_text(text, "AntiTheftVersion", "1.1", error) &&
              (!image->os_version || put_text(text, "OSVersion", image->os_version, error)) &&
              (!image->name || put_text(text, "Name", image->name, error)) &&
              put_text(text, "Description", image->description ? image->description : "", error) &&
              put_flag(text, "Optimized", image->optimized, error);
    for (size_t i = 0; ok && image->platform_ids[i]; i++) {
        char key[40];
        snprintf(key, sizeof key, "DevicePlatformId%zu", i);
        ok = put_text(text, key, image->platform_ids[i], error);
    }
    return ok && bytes_printf(text, error, "\r\n");
}

static bool name_is_taken(char (*names)[NAME_BYTES], size_t index)
{
    for (size_t i = 0; i < index; i++)
        if (same_ignoring_case(names[i], names[index]))
            return true;
    return false;
}

/* A Windows disk has several partitions named "Basic data partition". */
static void choose_name(char (*names)[NAME_BYTES], size_t index,
                        const struct gpt_partition *partition)
{
    char plain[sizeof partition->name];
    make_ascii(partition->name, plain);
    snprintf(names[index], NAME_BYTES, "%s", plain);
    for (uint32_t number = partition->number; !names[index][0] || name_is_taken(names, index);)
        snprintf(names[index], NAME_BYTES, "%s %u", *plain ? plain : "Partition", number++);
}

static bool put_identity(byte_vec *text, const struct gpt_table *table,
                         const struct gpt_partition *partition, const char *name, ffu_error *error)
{
    if (!put_text(text, "Name", name, error) || !put_text(text, "Primary", name, error) ||
        !put_number(text, "PartitionNumber", partition->number, error))
        return false;
    if (table->scheme == GPT_SCHEME_MBR)
        return bytes_printf(text, error, "Type = 0x%02X\r\n", partition->mbr_type) &&
               put_flag(text, "Bootable", partition->bootable, error);
    return put_wide(text, "Name", partition->name, error) &&
           put_guid(text, "Type", partition->type_guid, error) &&
           put_guid(text, "Id", partition->guid, error) &&
           put_number(text, "Attributes", partition->attributes, error);
}

static bool put_volume(byte_vec *text, const struct volume_state *volume, ffu_error *error)
{
    char type[sizeof volume->type];
    for (size_t i = 0; i < sizeof type; i++)
        type[i] = (char)toupper((unsigned char)volume->type[i]);
    if (*type && !put_text(text, "FileSystem", type, error))
        return false;
    if (*volume->unchangeable
            ? !put_text(text, "ChangeObstacle", volume->unchangeable, error)
            : volume->cluster_bytes &&
                  !(put_number(text, "FreeBytes", volume->free_bytes, error) &&
                    put_number(text, "ClusterBytes", volume->cluster_bytes, error)))
        return false;
    if (!volume->resizable)
        return true;
    return put_number(text, "FileSystemBytes", volume->size, error) &&
           put_number(text, "ResizeLimit", volume->max_size, error) &&
           (!*volume->obstacle || put_text(text, "ResizeObstacle", volume->obstacle, error));
}

static bool put_extent(byte_vec *text, uint32_t sector, const struct gpt_partition *partition,
                       const struct partition_notes *notes, bool optimized, ffu_error *error)
{
    /* Microsoft's phone library never takes both UseAllSpace and TotalSectors; DISM's form needs
     * them. */
    return put_number(text, "OffsetInSectors", partition->offset / sector, error) &&
           put_number(text, notes->use_all_space && !optimized ? "CapturedSectors" : "TotalSectors",
                      partition->size / sector, error) &&
           put_flag(text, "UseAllSpace", notes->use_all_space, error) &&
           put_number(text, "UsedSectors", divide_up(notes->used_bytes, sector), error) &&
           put_volume(text, &notes->volume, error) &&
           put_flag(text, "RequiredToFlash", notes->required_to_flash, error) &&
           put_flag(text, "ContentExcluded", notes->excluded, error);
}

static bool put_partitions(byte_vec *text, const struct store_text *store, ffu_error *error)
{
    const struct gpt_table *table = store->table;
    char(*names)[NAME_BYTES] = allocate(table->partitions.count, NAME_BYTES, error);
    bool ok = names != NULL;
    for (size_t i = 0; ok && i < table->partitions.count; i++) {
        const struct gpt_partition *partition = &table->partitions.items[i];
        if (partition->extended || !partition->size)
            continue;
        choose_name(names, i, partition);
        ok = bytes_printf(text, error, "\r\n[Partition]\r\n") &&
             put_identity(text, table, partition, names[i], error) &&
             put_extent(text, table->sector_size, partition, &store->notes[i], store->optimized,
                        error);
    }
    free(names);
    return ok;
}

/* In short lines, each of which starts and ends with a byte that is not zero. */
static bool put_table_patch(byte_vec *text, const struct patch *patch, size_t *lines,
                            ffu_error *error)
{
    for (size_t at = 0, length; at < patch->length; at += length ? length : 1) {
        uint8_t base64[MAX_TABLE_PIECE_BYTES / 3 * 4 + 1];
        length = patch->data[at] ? (size_t)min_u64(patch->length - at, MAX_TABLE_PIECE_BYTES) : 0;
        while (length && !patch->data[at + length - 1])
            length--;
        if (!length)
            continue;
        EVP_EncodeBlock(base64, patch->data + at, (int)length);
        if (!bytes_printf(text, error, "TableBytes%zu = %" PRIu64 ":%s\r\n", (*lines)++,
                          patch->offset + at, (const char *)base64))
            return false;
    }
    return true;
}

static bool put_ranges(byte_vec *text, const char *stem, const range_set *ranges, ffu_error *error)
{
    for (size_t i = 0; i < ranges->count; i++)
        if (!bytes_printf(text, error, "%s%zu = %" PRIu64 "-%" PRIu64 "\r\n", stem, i,
                          ranges->items[i].start, ranges->items[i].end))
            return false;
    return true;
}

static bool put_facts_for_pipes(byte_vec *text, const struct store_text *store, ffu_error *error)
{
    patch_list table = {0};
    size_t lines = 0;
    bool ok = gpt_write(store->table, &table, &table, error);
    for (size_t i = 0; ok && i < table.count; i++)
        ok = put_table_patch(text, &table.items[i], &lines, error);
    patches_free(&table);
    return ok && put_ranges(text, "UnpartitionedData", store->edge_data, error) &&
           put_number(text, "SystemPartition", store->system_partition, error) &&
           (!store->pinned.offset ||
            (put_number(text, "PinnedOffset", store->pinned.offset, error) &&
             put_text(text, "PinnedBecause", store->pinned.why, error)));
}

static bool put_losses(byte_vec *text, const struct losses *losses, ffu_error *error)
{
    return !losses || !losses->bytes ||
           (put_number(text, "LostBytes", losses->bytes, error) &&
            put_ranges(text, "LostRange", &losses->places, error));
}

bool manifest_write_store(byte_vec *text, const struct store_text *store, ffu_error *error)
{
    static const char *const schemes[] = {"None", "MBR", "GPT"};
    const struct gpt_table *table = store->table;
    uint32_t sector = table->sector_size;
    bool ok = bytes_printf(text, error, "[Store]\r\n") &&
              put_number(text, "SectorSize", sector, error) &&
              put_number(text, "MinSectorCount", table->disk_size / sector, error) &&
              put_text(text, "IsMainOSStore", store->is_main ? "True" : "False", error) &&
              (!store->device_path || put_text(text, "DevicePath", store->device_path, error)) &&
              put_text(text, "PartitionTable", schemes[table->scheme], error) &&
              put_flag(text, "EndBlocksStay", store->end_blocks_stay, error);
    if (ok && table->scheme == GPT_SCHEME_GPT)
        ok = put_guid(text, "StoreId", table->disk_guid, error) &&
             put_number(text, "StartingUsableOffset", table->first_usable * sector, error) &&
             put_number(text, "UsableLength",
                        (table->last_usable + 1 - table->first_usable) * sector, error) &&
             put_number(text, "MaxPartitionCount", table->entry_count, error) &&
             put_flag(text, "OnlyAllocateDefinedGptEntries", table->entry_count == 32, error);
    return ok && put_losses(text, store->losses, error) &&
           put_facts_for_pipes(text, store, error) && put_partitions(text, store, error) &&
           bytes_printf(text, error, "\r\n");
}
