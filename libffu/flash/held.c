#include "flash/held.h"

#include "volume/marks.h"

#define PATIENCE_SECONDS 3

bool held_start(struct run_target *target, ffu_error *error)
{
    for (size_t i = 0; i < target->plan.held.count; i++) {
        struct range range = target->plan.held.items[i];
        struct patch zeros = {range.start, (size_t)(range.end - range.start), NULL};
        if (!vec_reserve(&target->held, 1, error))
            return false;
        zeros.data = allocate(zeros.length, 1, error);
        if (!zeros.data)
            return false;
        target->held.items[target->held.count++] = zeros;
    }
    return true;
}

static bool read_with_held(void *context, void *data, size_t length, uint64_t offset,
                           ffu_error *error)
{
    struct run_target *target = context;
    if (!target_read(&target->disk, data, length, offset, error))
        return false;
    patches_overlay(&target->held, data, length, offset);
    return true;
}

struct reader held_reader(struct run_target *target)
{
    return (struct reader){
        .read = read_with_held, .context = target, .size = target->disk.medium.size};
}

enum {
    DATA,
    COPIES,
    HEADS,
    STAGES
};

struct release {
    patch_list bytes;
    range_set stages[STAGES];
};

static bool sort_marks(struct run_target *target, const struct gpt_partition *partition,
                       struct release *release, ffu_error *error)
{
    struct reader disk = held_reader(target);
    struct reader volume = reader_slice(&disk, partition->offset, partition->size);
    range_set marks = {0}, heads = {0};
    int64_t shift = (int64_t)partition->offset;
    bool ok = marks_find(&volume, target->store->sector_size, &marks, error) &&
              ranges_remove_all(&release->stages[DATA], &marks, shift, error) &&
              ranges_add_within(&heads, &marks, 0, VOLUME_HEAD_BYTES * 2, error) &&
              ranges_remove_all(&marks, &heads, 0, error) &&
              ranges_add_all(&release->stages[COPIES], &marks, shift, error) &&
              ranges_add_all(&release->stages[HEADS], &heads, shift, error);
    ranges_free(&marks);
    ranges_free(&heads);
    return ok;
}

static void prepare(struct run_target *target, struct release *release)
{
    const index_list *restored = &target->plan_input.image->restored;
    bool ok = ranges_add_all(&release->stages[DATA], &target->plan.held, 0, &target->error);
    for (size_t i = 0; ok && i < restored->count; i++)
        ok = sort_marks(target, &target->plan.table.partitions.items[restored->items[i]], release,
                        &target->error);
    release->bytes = target->held;
    target->held = (patch_list){0};
}

static bool send_stage(struct run *run, struct run_target *target, const patch_list *bytes,
                       const range_set *stage, enum job_kind kind, ffu_error *error)
{
    for (size_t i = 0; i < bytes->count; i++) {
        const struct patch *patch = &bytes->items[i];
        uint64_t end = patch->offset + patch->length;
        for (size_t k = ranges_find(stage, patch->offset);
             k < stage->count && stage->items[k].start < end; k++) {
            uint64_t start = max_u64(stage->items[k].start, patch->offset);
            struct patch part = {start, (size_t)(min_u64(stage->items[k].end, end) - start),
                                 patch->data + (start - patch->offset)};
            if (!run_submit_patch(run, target, (struct job){.kind = kind}, &part, error))
                return false;
        }
    }
    return true;
}

static bool for_stage(struct run *run, const struct release *releases, size_t stage,
                      enum job_kind kind, ffu_error *error)
{
    FOR_EACH_LIVE(target, run) {
        const struct release *release = &releases[target - run->targets];
        target->has_marks |= stage != DATA;
        if (!send_stage(run, target, &release->bytes, &release->stages[stage], kind, error))
            return false;
    }
    return kind == JOB_WRITE ? run_flush(run, error) : run_settle(run, error);
}

bool held_release(struct run *run, ffu_error *error)
{
    struct release *releases = allocate(run->count, sizeof *releases, error);
    if (!releases)
        return false;
    FOR_EACH_LIVE(target, run)
        prepare(target, &releases[target - run->targets]);
    bool ok = true;
    for (size_t stage = 0; ok && stage < STAGES; stage++)
        ok = for_stage(run, releases, stage, JOB_WRITE, error) &&
             for_stage(run, releases, stage, JOB_COMPARE, error);
    for (size_t i = 0; i < run->count; i++) {
        patches_free(&releases[i].bytes);
        for (size_t stage = 0; stage < STAGES; stage++)
            ranges_free(&releases[i].stages[stage]);
    }
    free(releases);
    return ok;
}

static bool answers(struct write_queue *queue)
{
    ffu_error ignored;
    struct write_queue_status status = write_queue_status(queue, &ignored);
    return !status.failed && status.silent_seconds <= PATIENCE_SECONDS;
}

static bool run_alone(struct write_queue *queue, struct job job)
{
    while (!write_queue_offer(queue, &job))
        if (!answers(queue))
            return false;
    while (!write_queue_settle(queue))
        if (!answers(queue))
            return false;
    return true;
}

/* On a queue of its own, as one that has failed takes no more jobs. */
void held_take_back(struct run_target *target)
{
    ffu_error ignored;
    const range_set *held = &target->plan.held;
    if (!target->has_marks || !held->count || target->disk.watch.stalled)
        return;
    struct write_queue *queue = write_queue_open(
        &target->disk.medium, (struct write_queue_options){.lean = true}, &ignored);
    bool ok = queue != NULL;
    for (size_t i = 0; ok && i < held->count; i++) {
        struct range range = held->items[i];
        ok = run_alone(queue, (struct job){.kind = JOB_WRITE,
                                           .offset = range.start,
                                           .length = range.end - range.start});
    }
    ok = ok && run_alone(queue, (struct job){.kind = JOB_FLUSH});
    write_queue_close(queue, !ok);
}
