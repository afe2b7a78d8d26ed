#include "format/manifest/manifest.h"

#include "base/ascii.h"
#include "base/unicode.h"
#include "format/ffu_limits.h"

#include <ctype.h>
#include <errno.h>
#include <openssl/evp.h>
#include <stdio.h>

#define MAX_MANIFEST_PARTITIONS 16384U
#define MAX_TABLE_PIECES 8192U

enum section {
    SECTION_OTHER,
    SECTION_IMAGE,
    SECTION_STORE,
    SECTION_PARTITION
};

struct parser {
    struct manifest *manifest;
    enum section section;
    size_t partition_count;
    byte_vec description; /* the only value that goes on over several lines */
    bool in_description;
};

static char *trim(char *text)
{
    text += strspn(text, " \t");
    size_t length = strlen(text);
    while (length && isspace((unsigned char)text[length - 1]))
        text[--length] = '\0';
    return text;
}

static bool parse_number(const char *key, const char *text, uint64_t limit, uint64_t *value,
                         ffu_error *error)
{
    char *end;
    errno = 0;
    *value = strtoull(text, &end, starts_ignoring_case(text, "0x") ? 16 : 10);
    if (!isdigit((unsigned char)*text) || *end)
        return fail(error, FFU_ERR_INVALID, "the manifest's %s, '%.40s', is no number", key, text);
    if (errno || *value > limit)
        return fail(error, FFU_ERR_INVALID,
                    "the manifest's %s, %.40s, is over the limit of %" PRIu64, key, text, limit);
    return true;
}

static bool is_true(const char *value)
{
    return same_ignoring_case(value, "True");
}

/* A key that ends in _U holds base64 of UTF-16LE. One that does not decode leaves *text alone. */
static bool decode_wide(const char *value, char **text, ffu_error *error)
{
    size_t length = strlen(value);
    uint8_t *wide = allocate(length + 1, 1, error);
    char *decoded = wide ? allocate(2 * length + 1, 1, error) : NULL;
    bool ok = decoded != NULL;
    int bytes = ok ? EVP_DecodeBlock(wide, (const uint8_t *)value, (int)length) : -1;
    if (bytes >= 0) {
        utf16le_to_utf8(wide, (size_t)bytes / 2, decoded);
        free(*text);
        *text = decoded;
    } else {
        free(decoded);
    }
    free(wide);
    return ok;
}

static bool read_image_key(struct parser *parser, const char *key, const char *value,
                           ffu_error *error)
{
    struct manifest *manifest = parser->manifest;
    if (strcmp(key, "Optimized") == 0)
        manifest->optimized = is_true(value);
    if (strcmp(key, "OSVersion") == 0)
        snprintf(manifest->os_version, sizeof manifest->os_version, "%s", value);
    if (strcmp(key, "Name_U") == 0)
        return decode_wide(value, &manifest->name, error);
    if (strcmp(key, "Description_U") == 0)
        return decode_wide(value, &manifest->description, error);
    if (strcmp(key, "Name") == 0 && !manifest->name) {
        manifest->name = copy_text(value, error);
        return manifest->name != NULL;
    }
    parser->in_description = strcmp(key, "Description") == 0;
    return !parser->in_description || bytes_printf(&parser->description, error, "%s", value);
}

/* OFFSET:BASE64. One that does not decode is left out, and so the table fails its CRC or check. */
static bool read_table_piece(struct manifest_store *store, const char *value, ffu_error *error)
{
    uint8_t bytes[MAX_TABLE_PIECE_BYTES];
    char *base64;
    uint64_t offset = strtoull(value, &base64, 10);
    size_t length = *base64 == ':' ? strlen(++base64) : 0;
    if (length < 4 || length / 4 * 3 > sizeof bytes || offset > MAX_DISK_BYTES)
        return true;
    int count = EVP_DecodeBlock(bytes, (const uint8_t *)base64, (int)length);
    count -= (base64[length - 1] == '=') + (base64[length - 2] == '=');
    return count <= 0 || store->table.count == MAX_TABLE_PIECES ||
           patches_add(&store->table, offset, bytes, (size_t)count, error);
}

/* START-END, in bytes and in rising order. */
static bool read_range(range_set *ranges, const char *value, ffu_error *error)
{
    char *dash;
    uint64_t start = strtoull(value, &dash, 10);
    uint64_t end = *dash == '-' ? strtoull(dash + 1, NULL, 10) : 0;
    return end > MAX_DISK_BYTES || ranges_find(ranges, start) < ranges->count ||
           ranges_add(ranges, start, end, error);
}

static bool is_numbered_key(const char *key, const char *stem)
{
    return strncmp(key, stem, strlen(stem)) == 0 && isdigit((unsigned char)key[strlen(stem)]);
}

/* Sizes are kept in sectors until the store's sector size is certain. */
static bool read_store_key(struct manifest_store *store, const char *key, const char *value,
                           ffu_error *error)
{
    uint64_t number;
    if (is_numbered_key(key, "TableBytes"))
        return read_table_piece(store, value, error);
    if (is_numbered_key(key, "UnpartitionedData"))
        return read_range(&store->edge_data, value, error);
    if (is_numbered_key(key, "LostRange"))
        return read_range(&store->losses.places, value, error);
    if (strcmp(key, "LostBytes") == 0)
        return parse_number(key, value, MAX_DISK_BYTES, &store->losses.bytes, error);
    if (strcmp(key, "MinSectorCount") == 0)
        return parse_number(key, value, MAX_DISK_BYTES / 512, &store->disk_size, error);
    if (strcmp(key, "SectorSize") == 0) {
        if (!parse_number(key, value, GPT_MAX_SECTOR, &number, error))
            return false;
        if (number < 512 || !is_power_of_two(number))
            return fail(error, FFU_ERR_INVALID, "the manifest's SectorSize, %s, is no sector size",
                        value);
        store->sector_size = (uint32_t)number;
    }
    if (strcmp(key, "MaxPartitionCount") == 0)
        store->entry_count = (uint32_t)strtoul(value, NULL, 10);
    if (strcmp(key, "PinnedOffset") == 0)
        store->pinned.offset = strtoull(value, NULL, 10);
    if (strcmp(key, "PinnedBecause") == 0)
        snprintf(store->pinned.why, sizeof store->pinned.why, "%s", value);
    if (strcmp(key, "SystemPartition") == 0) {
        store->tells_system = true;
        store->system_partition = (uint32_t)strtoul(value, NULL, 10);
    }
    if (strcmp(key, "IsMainOSStore") == 0)
        store->is_main = is_true(value);
    if (strcmp(key, "PartitionTable") == 0)
        store->says_no_table = same_ignoring_case(value, "None");
    if (strcmp(key, "EndBlocksStay") == 0)
        store->end_blocks_stay = is_true(value);
    return true;
}

static uint64_t sectors_or_zero(const char *value)
{
    uint64_t sectors = strtoull(value, NULL, 10);
    return sectors <= MAX_DISK_BYTES / 512 ? sectors : 0;
}

static void read_volume_key(struct volume_state *volume, const char *key, const char *value)
{
    if (strcmp(key, "FileSystem") == 0) {
        for (size_t i = 0; value[i] && i + 1 < sizeof volume->type; i++)
            volume->type[i] = (char)tolower((unsigned char)value[i]);
    } else if (strcmp(key, "FileSystemBytes") == 0) {
        volume->size = strtoull(value, NULL, 10);
    } else if (strcmp(key, "ResizeLimit") == 0) {
        volume->resizable = true;
        volume->max_size = strtoull(value, NULL, 10);
    } else if (strcmp(key, "ResizeObstacle") == 0) {
        snprintf(volume->obstacle, sizeof volume->obstacle, "%s", value);
    } else if (strcmp(key, "FreeBytes") == 0) {
        volume->free_bytes = min_u64(strtoull(value, NULL, 10), MAX_DISK_BYTES);
    } else if (strcmp(key, "ClusterBytes") == 0) {
        volume->cluster_bytes = (uint32_t)strtoul(value, NULL, 10);
    } else if (strcmp(key, "ChangeObstacle") == 0) {
        snprintf(volume->unchangeable, sizeof volume->unchangeable, "%s", value);
    }
}

/* The real table is the authority on partitions, so nothing here can make an image invalid. */
static bool read_partition_key(struct manifest_partition *partition, const char *key,
                               const char *value, ffu_error *error)
{
    struct gpt_partition *entry = &partition->entry;
    struct partition_notes *notes = &partition->notes;
    if (strcmp(key, "Name") == 0 && !entry->name[0]) {
        snprintf(entry->name, sizeof entry->name, "%s", value);
    } else if (strcmp(key, "Name_U") == 0) {
        char *name = NULL;
        if (!decode_wide(value, &name, error))
            return false;
        if (name)
            snprintf(entry->name, sizeof entry->name, "%s", name);
        free(name);
    } else if (strcmp(key, "Type") == 0 && !gpt_guid_parse(value, entry->type_guid)) {
        memset(entry->type_guid, 0, sizeof entry->type_guid);
        entry->mbr_type = (uint8_t)strtoul(value, NULL, 0);
    } else if (strcmp(key, "Id") == 0 && !gpt_guid_parse(value, entry->guid)) {
        memset(entry->guid, 0, sizeof entry->guid);
    } else if (strcmp(key, "OffsetInSectors") == 0) {
        entry->offset = sectors_or_zero(value);
    } else if (strcmp(key, "TotalSectors") == 0 || strcmp(key, "CapturedSectors") == 0) {
        entry->size = sectors_or_zero(value);
    } else if (strcmp(key, "UsedSectors") == 0) {
        notes->used_bytes = sectors_or_zero(value);
    } else if (strcmp(key, "PartitionNumber") == 0) {
        entry->number = (uint32_t)strtoul(value, NULL, 10);
    } else if (strcmp(key, "RequiredToFlash") == 0) {
        notes->required_to_flash = is_true(value);
    } else if (strcmp(key, "UseAllSpace") == 0) {
        notes->use_all_space = is_true(value);
    } else if (strcmp(key, "ContentExcluded") == 0) {
        notes->excluded = is_true(value);
    } else {
        read_volume_key(&notes->volume, key, value);
    }
    return true;
}

static bool start_section(struct parser *parser, const char *line, ffu_error *error)
{
    struct manifest *manifest = parser->manifest;
    size_t stores = manifest->stores.count;
    parser->section = strcmp(line, "[FullFlash]") == 0 ? SECTION_IMAGE : SECTION_OTHER;
    if (strcmp(line, "[Store]") == 0) {
        parser->section = SECTION_STORE;
        if (stores == MAX_STORES)
            return fail(error, FFU_ERR_INVALID, "the manifest is over the limit of %u stores",
                        MAX_STORES);
        return vec_push(&manifest->stores, (struct manifest_store){0}, error);
    }
    if (strcmp(line, "[Partition]") == 0 && stores) {
        parser->section = SECTION_PARTITION;
        if (parser->partition_count++ == MAX_MANIFEST_PARTITIONS)
            return fail(error, FFU_ERR_INVALID, "the manifest is over the limit of %u partitions",
                        MAX_MANIFEST_PARTITIONS);
        return vec_push(&manifest->stores.items[stores - 1].partitions,
                        (struct manifest_partition){0}, error);
    }
    return true;
}

static bool read_line(struct parser *parser, char *line, ffu_error *error)
{
    char *equals = strchr(line, '=');
    bool is_section = line[0] == '[' && line[strlen(line) - 1] == ']';
    if (!is_section && !equals)
        return !parser->in_description || !*line ||
               bytes_printf(&parser->description, error, "\n%s", line);
    parser->in_description = false;
    if (is_section)
        return start_section(parser, line, error);
    *equals = '\0';
    const char *key = trim(line), *value = trim(equals + 1);
    if (parser->section == SECTION_OTHER)
        return true;
    if (parser->section == SECTION_IMAGE)
        return read_image_key(parser, key, value, error);
    struct manifest_store *store =
        &parser->manifest->stores.items[parser->manifest->stores.count - 1];
    if (parser->section == SECTION_STORE)
        return read_store_key(store, key, value, error);
    return read_partition_key(&store->partitions.items[store->partitions.count - 1], key, value,
                              error);
}

static bool convert_to_bytes(struct manifest_store *store, ffu_error *error)
{
    uint32_t sector = store->sector_size ? store->sector_size : 512;
    store->disk_size *= sector;
    for (size_t i = 0; i < store->partitions.count; i++) {
        store->partitions.items[i].entry.offset *= sector;
        store->partitions.items[i].entry.size *= sector;
        store->partitions.items[i].notes.used_bytes *= sector;
    }
    if (store->disk_size > MAX_DISK_BYTES)
        return fail(error, FFU_ERR_INVALID,
                    "a disk of %" PRIu64 " bytes is over the limit of 256 TiB", store->disk_size);
    return true;
}

static char *decode_text(const uint8_t *bytes, size_t length, ffu_error *error)
{
    char *text = allocate(2 * length + 1, 1, error);
    if (!text)
        return NULL;
    if (length >= 2 && get_le16(bytes) == 0xFEFF)
        utf16le_to_utf8(bytes + 2, length / 2 - 1, text);
    else if (length >= 3 && memcmp(bytes, "\xEF\xBB\xBF", 3) == 0)
        memcpy(text, bytes + 3, length - 3);
    else if (length)
        memcpy(text, bytes, length);
    return text;
}

/* Ends the line at *rest, and steps to the next, or to NULL after the last. */
static char *take_line(char **rest)
{
    char *line = *rest, *end = line + strcspn(line, "\r\n");
    *rest = *end ? end + 1 : NULL;
    *end = '\0';
    return line;
}

bool manifest_parse(const uint8_t *bytes, size_t length, struct manifest *manifest,
                    ffu_error *error)
{
    *manifest = (struct manifest){.text = decode_text(bytes, length, error)};
    char *lines = manifest->text ? copy_text(manifest->text, error) : NULL;
    struct parser parser = {.manifest = manifest};
    bool ok = lines != NULL;
    for (char *rest = lines; ok && rest;)
        ok = read_line(&parser, trim(take_line(&rest)), error);
    free(lines);
    if (manifest->description)
        free(parser.description.items);
    else
        manifest->description = (char *)parser.description.items;
    for (size_t i = 0; ok && i < manifest->stores.count; i++) {
        ok = convert_to_bytes(&manifest->stores.items[i], error);
        losses_bound(&manifest->stores.items[i].losses);
    }
    return ok;
}

void manifest_free(struct manifest *manifest)
{
    for (size_t i = 0; i < manifest->stores.count; i++) {
        struct manifest_store *store = &manifest->stores.items[i];
        free(store->partitions.items);
        patches_free(&store->table);
        ranges_free(&store->edge_data);
        ranges_free(&store->losses.places);
    }
    free(manifest->stores.items);
    free(manifest->text);
    free(manifest->name);
    free(manifest->description);
}

struct partition_notes manifest_notes_on(const struct manifest_store *store,
                                         const struct gpt_partition *partition)
{
    for (size_t i = 0; !partition->extended && i < store->partitions.count; i++) {
        const struct gpt_partition *entry = &store->partitions.items[i].entry;
        if (entry->offset ? entry->offset == partition->offset && partition->size
                          : entry->name[0] && strcmp(entry->name, partition->name) == 0)
            return store->partitions.items[i].notes;
    }
    return (struct partition_notes){0};
}
