/* Compare runs apply's plan with every write turned into a comparison. */
#include "base/monitor.h"
#include "flash/blocks.h"
#include "flash/choice.h"
#include "flash/grow.h"
#include "format/cache.h"
#include "format/image.h"

/* Whether growing has rewritten the file system in a partition, be that larger or not. */
static bool is_resized(const struct run *run, struct run_target *target, size_t index,
                       bool *resized, ffu_error *error)
{
    const struct gpt_partition *own = &target->store->table.partitions.items[index];
    const struct gpt_partition *placed = &target->plan.table.partitions.items[index];
    struct reader image = store_reader(target->store), disk = target_reader(&target->disk);
    uint8_t wanted[VOLUME_HEAD_BYTES], found[VOLUME_HEAD_BYTES];
    struct volume_state before, after;
    bool is_larger = placed->size > own->size, is_moved = own->offset != placed->offset;
    bool may_be = run_restores(run)
                      ? image_restores(target->plan_input.image, index)
                      : !is_moved && (is_larger || target->plan.grown == GPT_NO_PARTITION);
    *resized = false;
    if (own->extended || own->size < sizeof wanted || !may_be)
        return true;
    if (!reader_read(&image, wanted, sizeof wanted, own->offset, error) ||
        !reader_read(&disk, found, sizeof found, placed->offset, error))
        return false;
    if (memcmp(wanted, found, sizeof wanted) == 0)
        return true;
    if (!volume_examine(&image, own->offset, own->size, &before, error))
        return false;
    /* An ext's tools may write without adding a block. A head that is gone is no growth. */
    bool head_tells = is_larger && !run_restores(run);
    if (!head_tells && !volume_examine(&disk, placed->offset, placed->size, &after, error))
        return false;
    bool may_equal = is_larger && !volume_type_is_ntfs(before.type);
    *resized = before.resizable &&
               (head_tells || (volume_has_room(&before, placed->size) &&
                               after.size + may_equal > before.size && after.size <= placed->size));
    return true;
}

static bool find_resized(const struct run *run, struct run_target *target, range_set *changed,
                         ffu_error *error)
{
    for (size_t i = 0; i < target->plan.table.partitions.count; i++) {
        const struct gpt_partition *partition = &target->plan.table.partitions.items[i];
        uint64_t stored = target->store->views.items[i].partition.stored_bytes;
        bool resized = false;
        if (stored && !is_resized(run, target, i, &resized, error))
            return false;
        if (!resized)
            continue;
        target->report.grown_partition = partition->number;
        target->report.grown_size = partition->size;
        target->report.uncompared_bytes += stored;
        monitor_warn(run->options.monitor,
                     "%s: partition %u has been grown, which rewrites its file system, so its "
                     "content is not compared",
                     target->disk.path, partition->number);
        if (!ranges_add(changed, partition->offset, partition->offset + partition->size, error))
            return false;
        if (!run_restores(run))
            break;
    }
    return true;
}

/* Boot sectors and boot data are compared as mended; a resized file system cannot be compared at
 * all. */
static bool allow_for_growth(const struct run *run, struct run_target *target, ffu_error *error)
{
    struct plan *plan = &target->plan;
    struct reader image = store_reader(target->store);
    range_set changed = {0};
    patch_list mends = {0};
    bool ok = grow_find_mends(target, &image, true, &mends, NULL, error) &&
              find_resized(run, target, &changed, error);
    for (size_t i = 0; ok && i < mends.count; i++) {
        const struct patch *mend = &mends.items[i];
        ok = ranges_has(&changed, mend->offset) ||
             patches_add(&plan->back, mend->offset, mend->data, mend->length, error);
    }
    ok = ok && patches_add_ranges(&plan->back, &changed, error) &&
         plan_leave_out(plan, &changed, error);
    patches_free(&mends);
    ranges_free(&changed);
    return ok;
}

static bool plan_comparison(const struct run *run, struct run_target *target, ffu_error *error)
{
    const struct image_facts *image = &run->image_facts[target->store->number - 1];
    if (!target_open_for_reading(&target->disk, error))
        return false;
    struct reader disk = target_reader(&target->disk);
    run_note_target_kind(target);
    target->plan_options.as_found = true;
    if (!target_facts_read_table(&target->facts, &disk, image, error))
        return false;
    if (!run_plan_target(run, target, error)) {
        if (error->code == FFU_ERR_REFUSED)
            error->code = FFU_ERR_INVALID; /* what apply would refuse cannot hold the image */
        return false;
    }
    if (!run_load_head(target, error) || !allow_for_growth(run, target, error))
        return false;
    target->report.planned_bytes = plan_written_bytes(&target->plan, image->listed);
    target->phase_total = target->report.planned_bytes;
    return true;
}

static bool plan_all(struct run *run, ffu_error *error)
{
    uint64_t skipped = run_skipped_stores(run);
    for (uint32_t i = 0; i < run->image->store_count; i++) {
        struct store *store = &run->image->stores[i];
        if (!(skipped >> i & 1) &&
            (!store_check_table(store, error) ||
             !image_facts_gather(&run->image_facts[i], store, GPT_NO_PARTITION, error)))
            return false;
    }
    if (!choose_restored(run, error) || !run_find_needed_blocks(run, error))
        return false;
    FOR_EACH_LIVE(target, run) {
        ffu_error cause;
        if (!plan_comparison(run, target, &cause))
            target->error = cause;
    }
    return true;
}

static bool compare_batch(void *run, const struct batch *batch, struct buffer *buffer,
                          ffu_error *error)
{
    return blocks_send(run, batch, buffer, 0, batch->count, error);
}

static bool compare_patches(struct run *run, struct run_target *target, const patch_list *patches,
                            ffu_error *error)
{
    for (size_t i = 0; i < patches->count; i++)
        if (!run_submit_patch(run, target, run->job_template, &patches->items[i], error))
            return false;
    return true;
}

static bool compare_all(struct run *run, ffu_error *error)
{
    if (!plan_all(run, error) || !run_open_queues(run, error))
        return false;
    run->job_template.kind = JOB_COMPARE;
    run_start_phase(run, "compare");
    FOR_EACH_LIVE(target, run)
        if (!compare_patches(run, target, &target->plan.front, error) ||
            !compare_patches(run, target, &target->plan.back, error))
            return false;
    struct payload_pass pass = {.image = run->image,
                                .threads = run->options.threads,
                                .skipped_stores = run_skipped_stores(run),
                                .needed_blocks = run->needed_blocks,
                                .context = run,
                                .take = compare_batch,
                                .tick = run_tick};
    return payload_run(&pass, error) && run_settle(run, error) && run_end_phase(run, error);
}

bool ffu_compare(ffu_image *image, const char *const *targets, const ffu_apply_options *options,
                 ffu_error *error)
{
    struct run run;
    bool ok = run_open(&run, image, targets, options, error) && image_require_file(image, error);
    run.one_device = false; /* each store deserves its own verdict */
    return run_close(&run, ok && compare_all(&run, error), error);
}
