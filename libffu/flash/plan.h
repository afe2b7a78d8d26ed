/*
 * What one store does to one target. Making a plan reads and writes nothing, and gives each byte of
 * the target one fate, or refuses. The question, the writer and compare all go by the plan.
 */
#ifndef FLASH_PLAN_H
#define FLASH_PLAN_H

#include "flash/facts.h"
#include "volume/change/list.h"

/* Holds a boot sector, an ext superblock, or a GPT header at either sector size. */
#define PLAN_HEAD_BYTES (8 * KIB)

/* The files that one volume of a target gets. */
struct volume_copies {
    size_t index;               /* of its partition in the image's facts */
    struct volume_state volume; /* as far as it is known */
    change_list changes;

    /* Set when they are copied. */
    char (*digests)[2 * SHA256_BYTES + 1]; /* in hex, one for each change */
    bool is_done;
};

typedef VEC(struct volume_copies) copy_list;

struct plan_options {
    size_t grow;     /* the index of the partition that gets the spare space, or GPT_NO_PARTITION */
    bool grow_asked; /* by the caller, and not just by an optimized image */
    bool no_grow, erase;
    bool as_found; /* for comparing: the partitions lie where growing has left them on the target */
    /* Why this machine cannot resize such a volume; "" if it can. */
    ffu_error cannot_resize_ntfs, cannot_resize_ext;
    const copy_list *copies; /* may be NULL */
};

struct plan_input {
    const struct image_facts *image;
    const struct target_facts *target;
    const struct plan_options *options;
};

/* Bytes of the image's disk that land `shift` bytes further on, as far as they are listed. */
struct move {
    range_set ranges;
    int64_t shift;
};

struct plan {
    struct gpt_table table; /* as the target gets it, with the partitions in the image's order */
    size_t grown;           /* an index, or GPT_NO_PARTITION */
    bool closes_gaps;       /* as the target is too small to have them */
    index_list resized;     /* the partitions whose file systems grow */

    /* The fates. A byte that has none of these is free, and is left as it is. */
    VEC(struct move) moves; /* written; a few ranges, so all targets share the store's block map */
    range_set zeroed;
    range_set kept;         /* the device's own data */
    patch_list back, front; /* the table, written last and in this order */
    uint64_t head_bytes;    /* without a table, the image's first bytes take its part */

    /* The old tables and signatures. They are zeroed before all else, whatever their fate. */
    range_set wiped;
    /*
     * Where only some partitions are restored, the marks of their volumes take the table's part.
     * The old ones go before the rest of `wiped`, and all places where new ones may lie come last.
     */
    range_set wiped_first, held;
    VEC(char *) warnings;
};

/* A refusal does not name the target. Call plan_free() in any case. */
bool plan_make(struct plan *plan, const struct plan_input *input, ffu_error *error);
/*
 * When a pipe has brought the real table: fails unless `arrived` is what the plan was made from,
 * and gives the bytes that awaited the table their places.
 */
bool plan_confirm(struct plan *plan, const struct plan_input *input,
                  const struct image_facts *arrived, ffu_error *error);
/* Refuses files that do not fit into the volume in that partition, once it has grown as planned. */
bool plan_check_room(const struct plan *plan, size_t index, const struct volume_state *volume,
                     const change_list *changes, ffu_error *error);
void plan_free(struct plan *plan);

/* Each adds places on the target. */
bool plan_add_written(const struct plan *plan, const range_set *listed, range_set *written,
                      ffu_error *error);
bool plan_add_table(const struct plan *plan, range_set *table, ffu_error *error);

/* Whether that partition gets larger, and not just its file system. False for GPT_NO_PARTITION. */
bool plan_enlarges(const struct plan *plan, const struct image_facts *image, size_t index);
bool plan_resizes(const struct plan *plan, size_t index);
/* Whether any may lie elsewhere than in the image. */
bool plan_moves_partitions(const struct plan *plan);
uint64_t plan_written_bytes(const struct plan *plan, const range_set *listed);
/* How many bytes of the image's [start, end) stay where they are. */
uint64_t plan_bytes_in_place(const struct plan *plan, uint64_t start, uint64_t end);
/* Where a byte of the target comes from. False when it is from no move. */
bool plan_origin(const struct plan *plan, uint64_t target_offset, uint64_t *image_offset);
/* Takes ranges of the target out of the moves. */
bool plan_leave_out(struct plan *plan, const range_set *target_ranges, ffu_error *error);

#endif
