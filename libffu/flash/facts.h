/* All that a plan is made from. Gathering it is the only reading that planning needs. */
#ifndef FLASH_FACTS_H
#define FLASH_FACTS_H

#include "format/types.h"
#include "volume/signatures.h"

typedef VEC(size_t) index_list;

/* A file and a pipe fill in the same fields. Only `listed` points into something else. */
struct image_facts {
    struct gpt_table table;
    enum table_knowledge table_known;
    uint64_t min_size;
    uint64_t gaps_close_from; /* as in struct store */
    uint64_t optimized_size; /* about what `optimize` would make of min_size; 0 if it cannot help */

    /* These are places on the image's own disk, and are as in struct store. */
    const range_set *listed;
    range_set excluded, unpartitioned_data, floating, awaits_table;

    bool is_update;
    range_set validated; /* what an update compares with its base before it writes */

    index_list restored; /* the only partitions to write; none stands for the whole image */

    /* See image_volume(). Another tool's manifest, or 1.0's, gives only a volume's type. */
    struct volume_state *volumes;
    bool volume_known;
    struct pinned_windows pinned; /* gathered only where partitions may move */
};

/* `grow` is a partition's index, or GPT_NO_PARTITION. Call image_facts_free() in any case. */
bool image_facts_gather(struct image_facts *facts, struct store *store, size_t grow,
                        ffu_error *error);
/* Adds what is known of the volume in a partition, and of what must not move. */
bool image_facts_examine(struct image_facts *facts, struct store *store, size_t index,
                         ffu_error *error);
void image_facts_free(struct image_facts *facts);
/* Zeroed for a partition that has not been examined. */
const struct volume_state *image_volume(const struct image_facts *image, size_t index);
bool image_restores(const struct image_facts *image, size_t index);
/* Adds the places that validation entries compare. */
bool validation_add_ranges(const byte_vec *entries, uint32_t sector_size, range_set *ranges,
                           ffu_error *error);

/* How an image leaves a partition's content to the device. */
enum left_as {
    LEFT_NOT,
    LEFT_EXCLUDED, /* by --exclude-partition, or a layout without content for it */
    LEFT_UNLISTED, /* without a word: other tools just list none of it */
    LEFT_UPDATED,  /* in part */
};

enum left_as image_leaves(const struct image_facts *image, const struct gpt_partition *partition);

#define IN_NO_OLD_PARTITION UINT32_MAX

/* A file system, RAID member or the like that is on the target now. */
struct old_volume {
    uint32_t partition; /* its number; 0: the whole disk */
    struct range range;
    struct signature signature;
};

struct target_facts {
    uint64_t size;
    uint32_t sector_size; /* 0 for a file */
    bool is_partition;

    struct gpt_table table;
    range_set table_traces; /* sectors of any table, sound or not, and those that cannot be read */
    bool table_unreadable, has_bad_sectors;
    bool is_blank; /* no table, no signature, and zeros at both ends */
    VEC(struct old_volume) volumes;
    range_set marks; /* of the volumes in its partitions; gathered only for restoring some */
    /* One for each of the image's partitions, or NULL: what is in those that it leaves to it. */
    struct volume_state *own_volumes;
};

/* The first three fields are the caller's to set. Call target_facts_free() in any case. */
bool target_facts_read_table(struct target_facts *facts, const struct reader *disk,
                             const struct image_facts *image, ffu_error *error);
/* That, and all the rest. Sectors that cannot be read count as zeros. */
bool target_facts_gather(struct target_facts *facts, const struct reader *disk,
                         const struct image_facts *image, ffu_error *error);
void target_facts_free(struct target_facts *facts);

#endif
