/* A FAT folder is a list of 32-byte entries. A long name lies in those before the file's own. */
#include "base/ascii.h"
#include "volume/fat.h"

enum {
    SECTOR_BYTES = 512,
    ENTRY_BYTES = 32,
    ATTRIBUTES = 11,
    CLUSTER_HIGH = 20,
    CLUSTER_LOW = 26,
    FILE_BYTES = 28,

    IS_LABEL = 0x08,
    IS_FOLDER = 0x10,
    IS_LONG_NAME = 0x0F,
    ONLY_PIECE_OF_NAME = 0x41,
    DELETED = 0xE5,

    MAX_FOLDER_BYTES = 65536 * ENTRY_BYTES, /* the format's own limit */
    MAX_FILE_BYTES = 256 * MIB,
};

/* As far as the chain goes, or until it holds `most` bytes. */
static bool follow_chain(struct scan *scan, const struct fat *fat, uint32_t cluster, uint64_t most,
                         struct stream *stream)
{
    for (uint64_t end = 0; end < most && cluster - FIRST_CLUSTER < fat->clusters;) {
        struct stream_run run = {end, end + fat->cluster_bytes,
                                 fat->data_at +
                                     (uint64_t)(cluster - FIRST_CLUSTER) * fat->cluster_bytes};
        uint8_t pair[8];
        if (!vec_push(&stream->runs, run, scan->error) ||
            !scan_read(scan, pair, fat->bits / 4,
                       fat->table_at + (uint64_t)(cluster & ~1U) * fat->bits / 8))
            return false;
        cluster = fat_entry(fat, pair, cluster & 1);
        end = run.end;
    }
    stream->size = stream->initialized = min_u64(most, stream_mapped_bytes(stream));
    return true;
}

static bool open_root(struct scan *scan, const struct fat *fat, struct stream *root)
{
    if (fat->bits == 32)
        return follow_chain(scan, fat, get_le32(scan->head + 44), MAX_FOLDER_BYTES, root);
    uint64_t start = fat->table_at + fat->copies * fat->table_bytes;
    root->size = root->initialized = fat->data_at - start;
    return vec_push(&root->runs, ((struct stream_run){0, root->size, start}), scan->error);
}

static void read_long_name(const uint8_t *entry, char name[FAT_NAME_BYTES])
{
    static const uint8_t places[FAT_NAME_BYTES - 1] = {1,  3,  5,  7,  9,  14, 16,
                                                       18, 20, 22, 24, 28, 30};
    for (size_t i = 0; i < sizeof places; i++)
        name[i] = (char)(entry[places[i] + 1] ? '?' : entry[places[i]]);
}

static void read_short_name(const uint8_t *entry, char name[FAT_NAME_BYTES])
{
    for (size_t i = 0; i < ATTRIBUTES; i++) {
        if (i == 8 && entry[i] != ' ')
            *name++ = '.';
        if (entry[i] != ' ')
            *name++ = (char)entry[i];
    }
    *name = '\0';
}

/* Steps *at to the next file or folder, and gives its entry and name. `entry` starts with 0 at the
 * end. */
static bool next_entry(struct scan *scan, const struct stream *folder, uint64_t *at,
                       uint8_t entry[ENTRY_BYTES], char name[FAT_NAME_BYTES])
{
    memset(name, 0, FAT_NAME_BYTES);
    for (; *at + ENTRY_BYTES <= folder->size; *at += ENTRY_BYTES) {
        uint8_t *sector = scan->buffer;
        if (*at % SECTOR_BYTES == 0 && !stream_read(scan, folder, sector, SECTOR_BYTES, *at))
            return false;
        memcpy(entry, sector + *at % SECTOR_BYTES, ENTRY_BYTES);
        if (*entry == ONLY_PIECE_OF_NAME && entry[ATTRIBUTES] == IS_LONG_NAME) {
            read_long_name(entry, name);
        } else if (*entry && (*entry == DELETED || entry[ATTRIBUTES] & IS_LABEL)) {
            *name = '\0';
        } else {
            if (!*name)
                read_short_name(entry, name);
            *at += ENTRY_BYTES;
            return true;
        }
    }
    *entry = 0;
    return true;
}

/* Leaves the entry of that name in `entry`. */
static bool search_folder(struct scan *scan, const struct stream *folder, const char *wanted,
                          uint8_t entry[ENTRY_BYTES], bool *found)
{
    char name[FAT_NAME_BYTES];
    uint64_t at = 0;
    do {
        if (!next_entry(scan, folder, &at, entry, name))
            return false;
        *found = *entry && same_ignoring_case(name, wanted);
    } while (*entry && !*found);
    return true;
}

bool fat_list_folders(struct scan *scan, const struct stream *folder, char (*names)[FAT_NAME_BYTES],
                      size_t room, size_t *count)
{
    uint8_t entry[ENTRY_BYTES];
    *count = 0;
    for (uint64_t at = 0; *count < room;) {
        if (!next_entry(scan, folder, &at, entry, names[*count]))
            return false;
        if (!*entry)
            break;
        *count += entry[ATTRIBUTES] & IS_FOLDER && *entry != '.';
    }
    return true;
}

bool fat_find(struct scan *scan, const struct fat *fat, const char *path, struct stream *file,
              bool *found)
{
    bool ok = open_root(scan, fat, file);
    for (*found = true; ok && *found && *path;) {
        size_t length = strcspn(path, "\\");
        bool wants_folder = path[length] != '\0';
        char name[FAT_NAME_BYTES] = "";
        uint8_t entry[ENTRY_BYTES] = {0};
        memcpy(name, path, (size_t)min_u64(length, FAT_NAME_BYTES - 1));
        path += length + wants_folder;
        ok = search_folder(scan, file, name, entry, found);
        stream_close(file);
        *found &= ((entry[ATTRIBUTES] & IS_FOLDER) != 0) == wants_folder;
        uint32_t high = fat->bits == 32 ? get_le16(entry + CLUSTER_HIGH) : 0;
        uint64_t most =
            wants_folder ? MAX_FOLDER_BYTES : min_u64(get_le32(entry + FILE_BYTES), MAX_FILE_BYTES);
        ok = ok && (!*found || follow_chain(scan, fat, high << 16 | get_le16(entry + CLUSTER_LOW),
                                            most, file));
    }
    return ok;
}
