/* The manifest: INI text that describes the image, its stores and their partitions. */
#ifndef FORMAT_MANIFEST_MANIFEST_H
#define FORMAT_MANIFEST_MANIFEST_H

#include "format/manifest/losses.h"
#include "volume/boot/mend.h"
#include "volume/state.h"

#define OS_VERSION_BYTES 64

/* What a manifest says about a partition beyond its table entry. */
struct partition_notes {
    struct volume_state volume;
    uint64_t used_bytes;
    bool required_to_flash, use_all_space;
    bool excluded; /* its content belongs to the device: never write there */
};

struct manifest_partition {
    struct gpt_partition entry; /* `offset` and `size` are 0 when the manifest lacks them */
    struct partition_notes notes;
};

struct manifest_store {
    uint32_t sector_size; /* each is 0 when the manifest lacks it */
    uint64_t disk_size;
    uint32_t entry_count;
    bool is_main, says_no_table;
    bool end_blocks_stay; /* DISK_END blocks only complete this disk; they follow no larger end */
    VEC(struct manifest_partition) partitions;
    /* With these, a pipe is planned as a file is. */
    patch_list table;    /* the table's sectors, but for their zeros */
    range_set edge_data; /* see format/unpartitioned.h */
    struct pinned_windows pinned;
    bool tells_system;
    uint32_t system_partition; /* its number; 0 when none was seen */
    struct losses losses;
};

struct manifest {
    char *text, *name, *description;
    char os_version[OS_VERSION_BYTES];
    bool optimized;
    VEC(struct manifest_store) stores;
};

/* Call manifest_free() in any case. */
bool manifest_parse(const uint8_t *bytes, size_t length, struct manifest *manifest,
                    ffu_error *error);
void manifest_free(struct manifest *manifest);
/* The notes on a partition of the real table; zeroed when the manifest has none. */
struct partition_notes manifest_notes_on(const struct manifest_store *store,
                                         const struct gpt_partition *partition);

/* How much is known of a store's partition table. A pipe brings the real one last. */
enum table_knowledge {
    TABLE_UNKNOWN,   /* its scheme is given as "none" */
    TABLE_POSITIONS, /* where the partitions lie, but for an MBR's extended one */
    TABLE_EXACT,
};

/* table.c: the table as far as the manifest tells it. */
bool manifest_table(const struct manifest_store *store, uint32_t sector_size, uint64_t disk_size,
                    struct gpt_table *table, enum table_knowledge *known, ffu_error *error);

struct image_text {
    const char *name, *description; /* may be NULL */
    const char *const *platform_ids;
    bool optimized;
    const char *os_version; /* may be NULL */
};

struct store_text {
    const struct gpt_table *table;
    const struct partition_notes *notes; /* one for each partition */
    const range_set *edge_data;
    const char *device_path; /* NULL in a V1 image */
    bool is_main, end_blocks_stay, optimized;
    struct pinned_windows pinned;
    uint32_t system_partition;
    const struct losses *losses; /* NULL while they are unknown */
};

/* The [FullFlash] section, then each store with its partitions. */
bool manifest_write_image(byte_vec *text, const struct image_text *image, ffu_error *error);
bool manifest_write_store(byte_vec *text, const struct store_text *store, ffu_error *error);

#endif
