/* One apply or compare: its targets, each with its own plan, write queue, progress and result. */
#ifndef FLASH_RUN_H
#define FLASH_RUN_H

#include "flash/report.h"
#include "target/target.h"
#include "target/write_queue.h"

/* Seconds of work for the slowest card that has to write its zeros. */
#define ZERO_JOB_BYTES (16 * MIB)

struct run_target {
    struct target disk;
    struct store *store;

    struct target_facts facts;
    copy_list copies;
    struct plan_options plan_options;
    struct plan_input plan_input;
    struct plan plan;

    patch_list held; /* takes the writes to `plan.held`, until it is released */
    bool has_marks;  /* some of those that make a volume known may have been written */

    struct write_queue *queue;
    struct job pending;                /* a write that the next block may extend */
    uint64_t phase_start, phase_total; /* in the queue's count of bytes */

    ffu_target report;
    char boot_entry[80];
    struct report_views views;
    ffu_error error;
};

/* One of the options' `copies`. */
struct copy_request {
    struct change_request change;
    struct store *store;
    size_t index;
    struct volume_state volume;
};

struct run {
    ffu_image *image;
    ffu_apply_options options;
    struct image_facts *image_facts; /* for each store; gathered only for those that are used */
    VEC(struct copy_request) requests;
    struct run_target *targets;
    size_t count;
    range_set *needed_blocks; /* for each store, or NULL when the plans need all */
    bool one_device;          /* its targets are different stores, and fail together */
    bool committing;          /* only the tables are left, so a cancel comes too late */
    bool skipped_precheck;    /* only because every target was blank */
    const char *phase;
    double started;
    /* What the payload becomes: writes, or comparisons. */
    struct job job_template;
};

static inline bool is_live(const struct run_target *target)
{
    return target->error.code == FFU_OK;
}

static inline bool run_restores(const struct run *run)
{
    return run->options.partitions && *run->options.partitions;
}

/* In the order of the plan's table, which for a whole image follows a pipe's real one. */
static inline const struct gpt_table *run_image_table(const struct run_target *target)
{
    const struct image_facts *image = target->plan_input.image;
    return image->restored.count ? &image->table : &target->store->table;
}

#define FOR_EACH_LIVE(target, run)                                                                \
    for (struct run_target * (target) = (run)->targets; (target) < (run)->targets + (run)->count; \
         (target)++)                                                                              \
        if (is_live(target))

/*
 * A function that returns false has ended the whole run: it was cancelled, the image failed, or no
 * target is left. One target's failure goes to its own `error`, and the rest go on.
 */
bool run_open(struct run *run, ffu_image *image, const char *const *targets,
              const ffu_apply_options *options, ffu_error *error);
bool run_check(const struct run *run, ffu_error *error);
/* The sizes and the kind, which are known once it is open. */
void run_note_target_kind(struct run_target *target);
/* Makes the plan from the facts and `plan_options`, and fills in the report. */
bool run_plan_target(const struct run *run, struct run_target *target, ffu_error *error);
/* Gives the plan of an image without a table its first bytes as `front`. */
bool run_load_head(struct run_target *target, ffu_error *error);
bool run_open_queues(struct run *run, ffu_error *error);
uint64_t run_skipped_stores(const struct run *run);
/* So that restoring a small partition does not read all of a large image. */
bool run_find_needed_blocks(struct run *run, ffu_error *error);
/* Waits for the jobs that are running, and drops the others. */
void run_stop(struct run *run);
/* Reports each target's result, and sums them up. `ok` and `error` say how the run ended. */
bool run_close(struct run *run, bool ok, ffu_error *error);

/* Set each target's `phase_total` first. */
void run_start_phase(struct run *run, const char *phase);
bool run_end_phase(struct run *run, ffu_error *error);
/* Takes a struct run. Drops targets that have failed or stalled, and reports progress. */
bool run_tick(void *run, ffu_error *error);

/* A write to a byte that the plan keeps fails the target, and one to `held` goes there. */
bool run_submit(struct run *run, struct run_target *target, struct job job, ffu_error *error);
/* Zeros of any length, as jobs like `job`. */
bool run_submit_zeros(struct run *run, struct run_target *target, struct job job,
                      struct range range, ffu_error *error);
bool run_submit_patch(struct run *run, struct run_target *target, struct job job,
                      const struct patch *patch, ffu_error *error);
/* Waits for all jobs, and fails each target on which a comparison found a difference. */
bool run_settle(struct run *run, ffu_error *error);
bool run_flush(struct run *run, ffu_error *error);

#endif
