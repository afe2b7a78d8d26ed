/*
 * Partition tables, GPT and MBR: parse, check, edit and serialise.
 *
 * A table keeps the sectors that it was read from and edits them in place, so boot code, hybrid
 * MBR entries and fields that this code does not know all survive.
 */
#ifndef GPT_GPT_H
#define GPT_GPT_H

#include "base/patch.h"
#include "base/reader.h"

#define GPT_MAX_SECTOR 4096U
#define GPT_MAX_ARRAY_BYTES 1048576U
#define GPT_MAX_LOGICAL 128U
#define GPT_NAME_UNITS 36U
#define GPT_GUID_TEXT 37
/* Where a disk's identity lies: in the GPT header, and in the MBR. */
#define GPT_HEADER_GUID_AT 56
#define GPT_MBR_ID_AT 440
#define GPT_MBR_ID_BYTES 4
#define GPT_MBR_PRIMARIES 4U
#define GPT_NO_PARTITION SIZE_MAX /* in place of an index */

enum gpt_scheme {
    GPT_SCHEME_NONE,
    GPT_SCHEME_MBR,
    GPT_SCHEME_GPT,
};

struct gpt_partition {
    uint32_t number;       /* as Linux counts: the slot, from 1; logical partitions from 5 */
    uint64_t offset, size; /* bytes */
    uint8_t type_guid[16], guid[16];
    uint64_t attributes;
    char name[3 * GPT_NAME_UNITS + 1];
    uint8_t mbr_type;
    bool bootable;
    bool extended; /* holds logical partitions, and no data of its own */
};

/* An extended boot record: one link in the chain of logical partitions. */
struct gpt_link {
    uint64_t offset;
    uint32_t number; /* of its partition, or 0 */
    uint8_t sector[GPT_MAX_SECTOR];
};

struct gpt_table {
    enum gpt_scheme scheme;
    uint32_t sector_size;
    uint64_t disk_size;
    VEC(struct gpt_partition) partitions; /* by number */
    char damage[200];                     /* what was wrong but could be worked round, or "" */
    bool doubtful;                        /* it may not describe all that is on the disk */
    bool hides_logical; /* as an extended partition could not be read to its end */
    uint8_t mbr[GPT_MAX_SECTOR];
    VEC(struct gpt_link) links;

    /* GPT only. Positions are sectors. */
    uint8_t header[GPT_MAX_SECTOR];
    uint8_t disk_guid[16];
    uint64_t first_usable, last_usable, array_at, backup_array_at, backup_at;
    uint32_t entry_count, entry_size;
    uint8_t *array; /* in whole sectors */
    bool primary_valid, backup_valid;
};

/* The sector size at which a GPT lies on the disk, or 0. */
bool gpt_find_sector_size(const struct reader *disk, uint32_t *sector_size, ffu_error *error);
/* Fails when the disk claims a GPT and has no valid copy. Call gpt_free() in any case. */
bool gpt_read(const struct reader *disk, uint32_t sector_size, struct gpt_table *table,
              ffu_error *error);
/* Partitions lie inside the usable space and do not overlap. */
bool gpt_check(const struct gpt_table *table, ffu_error *error);
bool gpt_copy(struct gpt_table *copy, const struct gpt_table *table, ffu_error *error);
/* Whether the two would be written as the same bytes. */
bool gpt_equal(const struct gpt_table *a, const struct gpt_table *b);
void gpt_free(struct gpt_table *table);

/* An empty table. An MBR takes its disk signature from the GUID's first four bytes. */
bool gpt_create(struct gpt_table *table, enum gpt_scheme scheme, uint32_t sector_size,
                uint64_t disk_size, const uint8_t guid[16], uint32_t entry_count, ffu_error *error);
/*
 * Gives the partition the next number. On an MBR, add in disk order: those after an extended one
 * are logical, and each needs the sector before it free.
 */
bool gpt_add(struct gpt_table *table, const struct gpt_partition *partition, ffu_error *error);
/* GPT only. */
void gpt_remove(struct gpt_table *table, size_t index);
/* Moves the backup and the usable end to the disk's last sector. It must be gpt_min_size() long. */
void gpt_resize_disk(struct gpt_table *table, uint64_t disk_size);

/*
 * To move partitions, change the offsets and sizes in a copy of `before`, and then store them.
 * gpt_shift() moves the partitions and links that start within `range` in `before`.
 */
void gpt_shift(struct gpt_table *table, const struct gpt_table *before, struct range range,
               int64_t shift);
/* Makes the extended partition end with the last thing in it. */
void gpt_fit_extended(struct gpt_table *table);
void gpt_store_positions(struct gpt_table *table, const struct gpt_table *before);
/* Adds the partitions and links that lie behind byte `after`. */
bool gpt_find_followers(const struct gpt_table *table, uint64_t after, range_set *followers,
                        ffu_error *error);
/* Moves each of those as far to the front as its alignment allows. */
bool gpt_close_gaps(struct gpt_table *table, uint64_t after, ffu_error *error);
/* How far a partition and those behind it may reach: an MBR that lists one has only 32 bits. */
uint64_t gpt_growth_limit(const struct gpt_table *table, size_t index);

uint64_t gpt_partitions_start(const struct gpt_table *table);
uint64_t gpt_partitions_end(const struct gpt_table *table);
/* The alignment that all partitions share, from 1 to 16 MiB. */
uint64_t gpt_common_alignment(const struct gpt_table *table);
uint64_t gpt_usable_end(const struct gpt_table *table);
uint64_t gpt_backup_bytes(const struct gpt_table *table);
uint64_t gpt_min_size(const struct gpt_table *table);
/* An extended partition counts as data only where no logical ones account for its content. */
bool gpt_holds_data(const struct gpt_table *table, const struct gpt_partition *partition);
bool gpt_add_data_ranges(const struct gpt_table *table, range_set *ranges, ffu_error *error);
/* Where on the disk the table has a partition's entry. */
uint64_t gpt_entry_offset(const struct gpt_table *table, uint32_t number);
/* Appends to the message where a byte lies, such as: in partition 3 ("Windows"). */
void gpt_append_place(const struct gpt_table *table, uint64_t offset, ffu_error *error);
/* The data partition that holds a byte, or NULL. */
const struct gpt_partition *gpt_partition_at(const struct gpt_table *table, uint64_t offset);
/* By number, or by a name in any letter case that only one partition has. */
bool gpt_find(const struct gpt_table *table, const char *number_or_name, size_t *index,
              ffu_error *error);

/*
 * Serialises the table. `back` is what must be on the disk first (the backup GPT, or the chain of
 * logical partitions); `front` is what makes the table visible. Each is in write order.
 */
bool gpt_write(const struct gpt_table *table, patch_list *back, patch_list *front,
               ffu_error *error);
/* Adds the sectors that gpt_write() would write. */
bool gpt_add_sectors(const struct gpt_table *table, range_set *sectors, ffu_error *error);
/* The sectors that hold any table now on a disk, valid or not, at either sector size. */
bool gpt_find_traces(const struct reader *disk, range_set *traces, ffu_error *error);

void gpt_guid_text(const uint8_t guid[16], char text[GPT_GUID_TEXT]);
/* In either case, with or without braces. */
bool gpt_guid_parse(const char *text, uint8_t guid[16]);
/* A GUID, or "0x07". */
void gpt_type_text(const struct gpt_partition *partition, char text[GPT_GUID_TEXT]);
/* Such as "EFI system"; NULL for a type that is not known. */
const char *gpt_type_name(const struct gpt_partition *partition);
bool gpt_type_is_efi_system(const struct gpt_partition *partition);
/* Whether the type is one for an operating system's or a user's files. */
bool gpt_type_is_data(const struct gpt_partition *partition);
/* Microsoft's reserved partition, which holds nothing on a basic disk. */
bool gpt_type_is_reserved(const struct gpt_partition *partition);
bool gpt_type_is_recovery(const struct gpt_partition *partition);
/* The volumes or the database of one of Windows' dynamic disks. */
bool gpt_type_is_dynamic(const struct gpt_partition *partition);
bool gpt_is_dynamic_disk(const struct gpt_table *table);
const char *gpt_scheme_name(enum gpt_scheme scheme);

#endif
