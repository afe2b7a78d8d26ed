#include "flash/run.h"

#include "base/monitor.h"
#include "format/image.h"
#include "os/thread.h"

#define MAX_TARGETS 256U
#define MAX_FULL_QUEUES 4U
#define DEFAULT_STALL_SECONDS 60U
#define FLUSH_PATIENCE 5 /* a flush may have gigabytes of cache to write */
/* A sound disk has ended its running jobs by then, when a run is cut off. */
#define LAST_JOB_SECONDS 3

static bool add_target(struct run *run, size_t index, const char *path, ffu_error *error)
{
    struct run_target *target = &run->targets[index];
    target->plan_options.grow = target->plan.grown = GPT_NO_PARTITION;
    target->report = (ffu_target){.disk = &target->disk.facts.disk,
                                  .first_bad_offset = UINT64_MAX,
                                  .old_volume = "",
                                  .old_label = ""};
    target_look(&target->disk, path, &target->error);
    target->disk.watch = (struct watch){run->options.monitor, run->options.stall_seconds, false};
    target->report.is_new = target->disk.is_new;
    target->store =
        image_store(run->image, run->options.stores ? run->options.stores[index] : 0, error);
    if (!target->store)
        return false;
    target->report.store = target->store->number;
    run->one_device |= target->store != run->targets[0].store;
    for (size_t i = 0; is_live(target) && i < index; i++)
        if (is_live(&run->targets[i]) && targets_collide(&run->targets[i].disk, &target->disk))
            return fail(error, FFU_ERR_REFUSED, "%s and %s are the same target, or overlap",
                        run->targets[i].disk.path, path);
    return true;
}

bool run_open(struct run *run, ffu_image *image, const char *const *targets,
              const ffu_apply_options *options, ffu_error *error)
{
    *run = (struct run){.image = image, .started = monotonic_seconds()};
    size_t count = 0;
    while (targets && targets[count])
        count++;
    if (!options_copy(&run->options, sizeof run->options, options, error))
        return false;
    if (!count || count > MAX_TARGETS)
        return fail(error, FFU_ERR_USAGE, "give 1 to %u targets, not %zu", MAX_TARGETS, count);
    if (!run->options.stall_seconds)
        run->options.stall_seconds = DEFAULT_STALL_SECONDS;
    run->targets = allocate(count, sizeof *run->targets, error);
    run->image_facts = allocate(image->store_count, sizeof *run->image_facts, error);
    if (!run->targets || !run->image_facts)
        return false;
    /* All are added even after a failure, so that each gets its report. */
    bool ok = true;
    for (ffu_error later; run->count < count; run->count++)
        ok &= add_target(run, run->count, targets[run->count], ok ? error : &later);
    struct write_queue_options queue = {.lean = count > MAX_FULL_QUEUES};
    return ok && run_check(run, error) &&
           targets_check_limits(count, write_queue_threads(queue), error);
}

bool run_check(const struct run *run, ffu_error *error)
{
    size_t live = 0;
    const struct run_target *first_failed = NULL;
    for (size_t i = 0; i < run->count; i++) {
        live += is_live(&run->targets[i]);
        if (!is_live(&run->targets[i]) && !first_failed)
            first_failed = &run->targets[i];
    }
    if (!first_failed || (live && !run->one_device))
        return true;
    *error = first_failed->error;
    return false;
}

void run_note_target_kind(struct run_target *target)
{
    const struct medium *medium = &target->disk.medium;
    target->facts.size = medium->size;
    target->facts.sector_size = medium->sector_size;
}

bool run_plan_target(const struct run *run, struct run_target *target, ffu_error *error)
{
    const struct image_facts *image = &run->image_facts[target->store->number - 1];
    target->plan_input = (struct plan_input){image, &target->facts, &target->plan_options};
    if (!report_old_content(&target->report, &target->views, &target->facts, error))
        return false;
    if (!plan_make(&target->plan, &target->plan_input, error))
        return fail_within(error, "%s", target->disk.path);
    for (size_t i = 0; i < target->plan.warnings.count; i++)
        monitor_warn(run->options.monitor, "%s: %s", target->disk.path,
                     target->plan.warnings.items[i]);
    return report_plan(&target->report, &target->views, &target->plan, &target->plan_input,
                       target->store->manifest, error);
}

bool run_load_head(struct run_target *target, ffu_error *error)
{
    uint8_t head[PLAN_HEAD_BYTES];
    size_t length = (size_t)target->plan.head_bytes;
    return !length || (store_read(target->store, &target->store->map, head, length, 0, error) &&
                       patches_add(&target->plan.front, 0, head, length, error));
}

bool run_open_queues(struct run *run, ffu_error *error)
{
    struct write_queue_options options = {.lean = run->count > MAX_FULL_QUEUES};
    FOR_EACH_LIVE(target, run)
        target->queue = write_queue_open(&target->disk.medium, options, &target->error);
    return run_check(run, error);
}

uint64_t run_skipped_stores(const struct run *run)
{
    uint64_t skipped = UINT64_MAX;
    FOR_EACH_LIVE(target, run)
        skipped &= ~(UINT64_C(1) << (target->store->number - 1));
    return skipped;
}

static bool add_blocks_in(const struct block_map *map, const struct gpt_partition *partition,
                          range_set *blocks, ffu_error *error)
{
    for (size_t i = 0; i < map->extents.count; i++) {
        const struct extent *extent = &map->extents.items[map->by_block[i]];
        if (extent->offset < partition->offset + partition->size &&
            partition->offset < extent->offset + extent->length &&
            !ranges_add(blocks, extent->block, extent->block + UINT64_C(1), error))
            return false;
    }
    return true;
}

bool run_find_needed_blocks(struct run *run, ffu_error *error)
{
    if (!run_restores(run) || !run->image->input.seekable)
        return true;
    run->needed_blocks = allocate(run->image->store_count, sizeof *run->needed_blocks, error);
    bool ok = run->needed_blocks != NULL;
    for (uint32_t i = 0; ok && i < run->image->store_count; i++) {
        const struct image_facts *facts = &run->image_facts[i];
        for (size_t k = 0; ok && k < facts->restored.count; k++)
            ok = add_blocks_in(&run->image->stores[i].map,
                               &facts->table.partitions.items[facts->restored.items[k]],
                               &run->needed_blocks[i], error);
    }
    return ok;
}

static bool report_progress(const struct run *run, const struct run_target *target, uint64_t done,
                            ffu_error *error)
{
    ffu_progress progress = {run->phase, target->disk.path, done, target->phase_total};
    return monitor_progress(run->options.monitor, progress, error) || run->committing;
}

void run_start_phase(struct run *run, const char *phase)
{
    run->phase = phase;
    FOR_EACH_LIVE(target, run) {
        target->phase_start = write_queue_status(target->queue, &target->error).done;
        target->phase_total = max_u64(target->phase_total, 1);
    }
}

bool run_end_phase(struct run *run, ffu_error *error)
{
    FOR_EACH_LIVE(target, run)
        if (!report_progress(run, target, target->phase_total, error))
            return false;
    return true;
}

static void watch(const struct run *run, struct run_target *target,
                  const struct write_queue_status *status)
{
    double patience = run->options.stall_seconds * (status->flushing ? FLUSH_PATIENCE : 1);
    if (is_live(target) && status->silent_seconds > patience) {
        target->disk.watch.stalled = true;
        error_set(&target->error, FFU_ERR_IO, "%s: stalled: it has not answered for %.0f seconds",
                  target->disk.path, patience);
    }
    if (!is_live(target) && run->count > 1 && target->report.touched)
        monitor_warn(run->options.monitor, "dropped %s", target->error.message);
    target->report.written_bytes = status->written;
    target->report.seconds = monotonic_seconds() - run->started;
}

bool run_tick(void *context, ffu_error *error)
{
    struct run *run = context;
    FOR_EACH_LIVE(target, run) {
        struct write_queue_status status = write_queue_status(target->queue, &target->error);
        watch(run, target, &status);
        uint64_t done = min_u64(status.done - target->phase_start, target->phase_total - 1);
        if (is_live(target) && !report_progress(run, target, done, error))
            return false;
    }
    return run_check(run, error);
}

static bool offer(struct run *run, struct run_target *target, struct job job, ffu_error *error)
{
    if (job.kind == JOB_WRITE && is_live(target) &&
        ranges_bytes_within(&target->plan.kept, job.offset, job.offset + job.length))
        error_set(&target->error, FFU_ERR_INVALID,
                  "%s: a write at byte %" PRIu64 " was stopped, as it would hit the device's data",
                  target->disk.path, job.offset);
    while (is_live(target) && !write_queue_offer(target->queue, &job))
        if (!run_tick(run, error))
            return false;
    return true;
}

static struct job part_of(struct job job, uint64_t start, uint64_t end)
{
    job.data = job.data ? job.data + (start - job.offset) : NULL;
    job.offset = start;
    job.length = end - start;
    return job;
}

bool run_submit(struct run *run, struct run_target *target, struct job job, ffu_error *error)
{
    uint64_t end = job.offset + job.length;
    for (size_t i = 0; job.kind == JOB_WRITE && i < target->held.count; i++) {
        const struct patch *patch = &target->held.items[i];
        uint64_t from = max_u64(job.offset, patch->offset);
        uint64_t to = min_u64(end, patch->offset + patch->length);
        if (from >= to)
            continue;
        if (from > job.offset && !offer(run, target, part_of(job, job.offset, from), error))
            return false;
        uint8_t *place = patch->data + (from - patch->offset);
        if (job.data)
            memcpy(place, part_of(job, from, to).data, (size_t)(to - from));
        else
            memset(place, 0, (size_t)(to - from));
        if (to == end)
            return true;
        job = part_of(job, to, end);
    }
    return offer(run, target, job, error);
}

bool run_submit_zeros(struct run *run, struct run_target *target, struct job job,
                      struct range range, ffu_error *error)
{
    job.buffer = NULL;
    job.data = NULL;
    for (job.offset = range.start; job.offset < range.end; job.offset += job.length) {
        job.length = min_u64(range.end - job.offset, ZERO_JOB_BYTES);
        /* A long run would otherwise hide its progress, and any cancel, until its end. */
        if (!run_submit(run, target, job, error) ||
            (job.length == ZERO_JOB_BYTES && !run_tick(run, error)))
            return false;
    }
    return true;
}

bool run_submit_patch(struct run *run, struct run_target *target, struct job job,
                      const struct patch *patch, ffu_error *error)
{
    job.buffer = buffer_new(patch->length, error);
    if (!job.buffer)
        return false;
    job.data = memcpy(job.buffer->data, patch->data, patch->length);
    job.offset = patch->offset;
    job.length = patch->length;
    bool ok = run_submit(run, target, job, error);
    buffer_release(job.buffer);
    return ok;
}

/* A checksum tells only the range; the image, if it can be read again, tells the byte. */
static uint64_t find_first_difference(struct run_target *target, struct range range)
{
    size_t length = (size_t)(range.end - range.start), at = 0;
    uint64_t origin;
    ffu_error ignored;
    if (length == 1 || !target->store->image->input.seekable ||
        !plan_origin(&target->plan, range.start, &origin))
        return range.start;
    uint8_t *expected = malloc(2 * length), *found = expected + length;
    if (expected &&
        store_read(target->store, &target->store->map, expected, length, origin, &ignored) &&
        target_read(&target->disk, found, length, range.start, &ignored))
        while (at < length && expected[at] == found[at])
            at++;
    free(expected);
    return range.start + at % length;
}

static void fail_on_difference(const struct run *run, struct run_target *target, struct range range)
{
    uint64_t offset = target->report.first_bad_offset = find_first_difference(target, range);
    bool exact = run->image->input.seekable || range.end - range.start == 1;
    error_set(&target->error, FFU_ERR_INVALID, "%s: %s %s byte %" PRIu64 ", ", target->disk.path,
              target->report.touched ? "the read-back differs" : "differs from the image",
              exact ? "at" : "within 1 MiB after", offset);
    gpt_append_place(run_restores(run) ? &target->facts.table : &target->plan.table, offset,
                     &target->error);
    if (target->report.touched)
        error_append(&target->error, "; the medium is faulty, or smaller than it claims");
}

bool run_settle(struct run *run, ffu_error *error)
{
    FOR_EACH_LIVE(target, run)
        while (is_live(target) && !write_queue_settle(target->queue))
            if (!run_tick(run, error))
                return false;
    FOR_EACH_LIVE(target, run) {
        struct write_queue_status status = write_queue_status(target->queue, &target->error);
        if (is_live(target) && status.difference.end)
            fail_on_difference(run, target, status.difference);
        watch(run, target, &status);
    }
    return run_tick(run, error);
}

bool run_flush(struct run *run, ffu_error *error)
{
    if (!run_settle(run, error))
        return false;
    FOR_EACH_LIVE(target, run)
        if (!run_submit(run, target, (struct job){.kind = JOB_FLUSH}, error))
            return false;
    return run_settle(run, error);
}

/* "Refused" promises that nothing was written. */
static void correct_code(ffu_error *error, bool touched)
{
    if (touched && (error->code == FFU_ERR_REFUSED || error->code == FFU_ERR_USAGE))
        error->code = FFU_ERR_IO;
}

/* After Ctrl-C too, a disk that hangs must not hold the run up. */
static void drain_queue(struct run_target *target)
{
    ffu_error ignored;
    while (target->queue && !target->disk.watch.stalled && !write_queue_settle(target->queue))
        target->disk.watch.stalled =
            write_queue_status(target->queue, &ignored).silent_seconds > LAST_JOB_SECONDS;
}

void run_stop(struct run *run)
{
    for (size_t i = 0; i < run->count; i++)
        write_queue_stop(run->targets[i].queue);
    for (size_t i = 0; i < run->count; i++)
        drain_queue(&run->targets[i]);
}

static void append_what_is_left(struct run_target *target)
{
    const index_list *restored = &target->plan_input.image->restored;
    ffu_error *error = &target->error;
    if (!restored->count) {
        error_append(error, "; %s is not usable until an apply succeeds", target->disk.path);
        return;
    }
    error_append(error, "; partition%s", restored->count > 1 ? "s" : "");
    for (size_t i = 0; i < restored->count; i++)
        error_append(error, "%s %u", i ? "," : "",
                     target->plan.table.partitions.items[restored->items[i]].number);
    error_append(error,
                 " of %s cannot be used until this apply is run again and succeeds; the "
                 "rest of the disk is as it was",
                 target->disk.path);
}

static void close_target(struct run *run, struct run_target *target)
{
    write_queue_close(target->queue, target->disk.watch.stalled);
    target_close(&target->disk);
    /* A damaged image leaves no new file, whether it was checked ahead or not. */
    ffu_error ignored;
    if (run->skipped_precheck && target->disk.is_new && target->report.touched &&
        target->error.code == FFU_ERR_INVALID)
        target->report.touched = !path_remove(target->disk.path, &ignored);
    if (!is_live(target)) {
        correct_code(&target->error, target->report.touched);
        if (target->report.touched)
            append_what_is_left(target);
        target->report.error = &target->error;
    }
    if (is_live(target) || !target->queue)
        target->report.seconds = monotonic_seconds() - run->started;
    const ffu_monitor *monitor = run->options.monitor;
    if (run->options.finished)
        run->options.finished(monitor ? monitor->context : NULL, &target->report);
    report_views_free(&target->views);
    for (size_t i = 0; i < target->copies.count; i++) {
        changes_free(&target->copies.items[i].changes);
        free(target->copies.items[i].digests);
    }
    free(target->copies.items);
    patches_free(&target->held);
    plan_free(&target->plan);
    target_facts_free(&target->facts);
}

bool run_close(struct run *run, bool ok, ffu_error *error)
{
    size_t failed = 0;
    bool touched = false, common_cause = false;
    const struct run_target *first_failed = NULL;
    run_stop(run);
    for (size_t i = 0; i < run->count; i++) {
        struct run_target *target = &run->targets[i];
        if (!ok && is_live(target)) {
            target->error = *error;
            common_cause = true;
        }
        close_target(run, target);
        touched |= target->report.touched;
        failed += !is_live(target);
        if (!is_live(target) && !first_failed)
            first_failed = target;
    }
    if (first_failed && run->count == 1)
        *error = first_failed->error;
    else if (first_failed && !common_cause)
        error_set(error, first_failed->error.code, "%zu of %zu targets failed; the first: %s",
                  failed, run->count, first_failed->error.message);
    if (first_failed)
        correct_code(error, touched);
    for (uint32_t i = 0; run->image_facts && i < run->image->store_count; i++)
        image_facts_free(&run->image_facts[i]);
    for (uint32_t i = 0; run->needed_blocks && i < run->image->store_count; i++)
        ranges_free(&run->needed_blocks[i]);
    free(run->needed_blocks);
    free(run->requests.items);
    free(run->image_facts);
    free(run->targets);
    return ok && !failed;
}
