/* What one store of a new image will hold, worked out before anything is written. */
#ifndef MAKE_DISK_PLAN_H
#define MAKE_DISK_PLAN_H

#include "format/image.h"
#include "os/thread.h"
#include "source/source.h"
#include "volume/gaps.h"

struct volume_gaps {
    uint64_t offset; /* of the volume */
    gap_set gaps;
};

/* What bad_sectors.c has learnt of a source. */
struct bad_sectors {
    bool rescue;
    struct lock lock;
    range_set dead; /* is not tried again, so every step sees the same disk */
    range_set lost; /* is dead, and the image needs it */
    /* Is stored if it can be read, and is no loss if not. Is looked for after the first failure. */
    range_set spare;
    bool knows_spare, front_is_spare;
};

struct disk_plan {
    struct source *source;
    struct gpt_table table; /* stored in place of the source's own; it gives the disk's size */
    struct partition_notes *notes;  /* one for each partition */
    range_set keep;                 /* the rest of a stored block is zeroed */
    VEC(struct volume_gaps) unused; /* free space inside `keep`, which is zeroed too */
    range_set long_unused;          /* the same in long runs, which are not read */
    range_set from_end;             /* is placed by DISK_END only */
    bool follows_end;               /* and belongs at the target's end, wherever that is */
    patch_list mends;               /* laid over the source */
    uint32_t block_size;            /* the largest that keeps unlisted space unlisted */
    bool drops_page_files;
    const char *device_path;
    range_set edge_data; /* see format/unpartitioned.h */
    struct pinned_windows pinned;
    uint32_t system_partition; /* its number, or 0 */
    struct bad_sectors *bad;   /* changes even while the rest is only read */
    struct losses losses;      /* those of a source that is an image, and in the end its own too */

    /* If set, the source is this store, but for what has been `rewritten`. */
    const struct store *original;
    const range_set *rewritten;

    bool partial;
    range_set changed; /* of a partial update: only blocks that touch this are stored */
    byte_vec validation;
    uint32_t validation_count;
};

/* Every disk of an image, and the open images that some of them are read from. */
struct plan_set {
    VEC(struct disk_plan *) disks;
    VEC(ffu_image *) images;
    size_t main_store; /* an index */
    bool optimized;
    char os_version[OS_VERSION_BYTES]; /* of a source that is an image, or "" */
    const char *scratch, *output;      /* as in struct source_options */
};

struct disk_plan *plan_set_add(struct plan_set *set, ffu_error *error);
/* Adds the disk at `path`, or each store if it is an FFU. */
bool plan_set_add_path(struct plan_set *set, const char *path, const ffu_source_options *options,
                       const ffu_monitor *monitor, ffu_error *error);
/* The store as it is, with its unlisted space unlisted. */
bool plan_set_add_store(struct plan_set *set, struct store *store, ffu_error *error);
/* A name must match in at least one disk. */
bool plan_set_exclude(struct plan_set *set, const char *number_or_name, ffu_error *error);
/* Refuses an output that would replace a file that one of the disks is read from. */
bool plan_set_spare_sources(const struct plan_set *set, const char *output, bool split,
                            ffu_error *error);
void plan_set_free(struct plan_set *set);

bool plan_add_excluded(const struct disk_plan *plan, range_set *excluded, ffu_error *error);
/* As gaps_next(), of all that is `unused` or `long_unused`. */
struct range plan_next_unused(const struct disk_plan *plan, uint64_t start, uint64_t end);
struct range plan_next_long_unused(const struct disk_plan *plan, uint64_t start, uint64_t end);
/* How many bytes of [start, end) are kept, and not unused. */
uint64_t plan_used_bytes(const struct disk_plan *plan, uint64_t start, uint64_t end);

/* survey.c: reads the source's table and file systems, and fills in the plan. */
bool survey_disk(struct disk_plan *plan, const ffu_source_options *options,
                 const ffu_monitor *monitor, ffu_error *error);
/* Adds to `keep` what a volume uses, of the first `size` bytes of partition `index`, or of a disk
 * without a table if that is GPT_NO_PARTITION. */
bool survey_partition(struct disk_plan *plan, size_t index, uint64_t size,
                      const ffu_monitor *monitor, ffu_error *error);
/* Takes out of `keep` what the source calls "don't care". */
bool survey_unlisted(struct disk_plan *plan, ffu_error *error);

#endif
