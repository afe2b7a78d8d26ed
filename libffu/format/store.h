/* A store as a disk: its size, which the binary headers do not give, and its partition table. */
#ifndef FORMAT_STORE_H
#define FORMAT_STORE_H

#include "format/types.h"

/* Maps the store and, unless it is on a pipe, reads its table. */
bool store_settle(struct store *store, ffu_error *error);
bool store_read_table(struct store *store, ffu_error *error);
/* Before that, shows the table in the store's info if the manifest holds all of it. */
bool store_show_promised_table(struct store *store, ffu_error *error);
/* Fails with `table_error`, if there is one. */
bool store_check_table(const struct store *store, ffu_error *error);
/* The flash-only table; its scheme is "none" unless it lists some partitions but not all. */
bool store_read_flash_only(struct store *store, struct gpt_table *table, ffu_error *error);

/* Bytes that a partial update expects on its base. */
struct validation_entry {
    uint64_t offset;
    size_t length;
    const uint8_t *bytes;
};

/* Steps *at, which is 0 at first, through entries that have been checked. False at their end. */
bool validation_next(const byte_vec *entries, uint32_t sector_size, size_t *at,
                     struct validation_entry *entry);

struct partition_notes store_notes_on(const struct store *store, size_t index);
/* By the volume's own bytes, which needs a file. */
bool store_examine_volume(struct store *store, size_t index, struct volume_state *state,
                          ffu_error *error);
/* The index of the partition that is marked UseAllSpace, or GPT_NO_PARTITION. */
size_t store_marked_partition(const struct store *store);
/* The one to resize when none is named: that one, or else the largest data partition. */
size_t store_default_partition(const struct store *store);
/* By number or name; NULL or "" is the default one. */
bool store_choose_partition(const struct store *store, const char *wish, size_t *index,
                            ffu_error *error);
/* By number or name, or "os". On a disk without a table, "os" gives GPT_NO_PARTITION: all of it. */
bool store_find_partition(struct store *store, const char *wish, size_t *index, ffu_error *error);
void store_free(struct store *store);
/* Not by a manifest's positions alone on an MBR, whose links would have to move too. */
bool store_can_move_partitions(const struct store *store);

#endif
