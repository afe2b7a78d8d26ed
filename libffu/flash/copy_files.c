#include "flash/copy_files.h"

#include "base/monitor.h"
#include "codec/sha256.h"
#include "flash/held.h"
#include "target/volume_device.h"
#include "volume/change/change.h"

#include <stdio.h>

/* The real table that a pipe has brought may list the partitions in another order. */
static size_t index_in_plan(const struct run_target *target, const struct volume_copies *copies)
{
    const struct gpt_table *own = run_image_table(target);
    uint64_t offset = target->plan_input.image->table.partitions.items[copies->index].offset;
    const struct gpt_partition *found = gpt_partition_at(own, offset);
    return found && found->offset == offset ? (size_t)(found - own->partitions.items)
                                            : GPT_NO_PARTITION;
}

static bool confirm(struct run_target *target, struct volume_copies *copies, ffu_error *error)
{
    struct reader disk = held_reader(target);
    size_t index = index_in_plan(target, copies);
    if (index == GPT_NO_PARTITION)
        return fail(error, FFU_ERR_INVALID,
                    "the image's table does not show their partition; apply it from a file");
    const struct gpt_partition *partition = &target->plan.table.partitions.items[index];
    return volume_examine(&disk, partition->offset, partition->size, &copies->volume, error) &&
           changes_settle(&copies->changes, &copies->volume, error) &&
           plan_check_room(&target->plan, index, &copies->volume, &copies->changes, error);
}

/* Ends one target's turn. False when that ends the run. */
static bool note_failure(struct run_target *target, const ffu_error *cause, ffu_error *error)
{
    if (cause->code == FFU_ERR_CANCELLED)
        return fail(error, FFU_ERR_CANCELLED, "interrupted");
    target->error = *cause;
    error_prefix(&target->error, "%s: the files were not copied", target->disk.path);
    return true;
}

bool copies_confirm(struct run *run, ffu_error *error)
{
    FOR_EACH_LIVE(target, run) {
        ffu_error cause;
        bool ok = true;
        for (size_t i = 0; ok && !run->image->input.seekable && i < target->copies.count; i++)
            ok = confirm(target, &target->copies.items[i], &cause);
        if (!ok && !note_failure(target, &cause, error))
            return false;
    }
    return run_check(run, error);
}

typedef bool change_pass(const struct change_job *job, change_list *changes, ffu_error *error);

/* Each pass gets a new device, and nothing of the one before is left in a cache. */
static bool on_new_device(struct run_target *target, struct volume_copies *copies,
                          struct change_job job, change_pass *pass, ffu_error *error)
{
    const struct gpt_partition *partition =
        &target->plan.table.partitions.items[index_in_plan(target, copies)];
    const struct medium *medium = &target->disk.medium;
    struct volume_device device;
    if (!medium_drop_cache(medium, partition->size, partition->offset, error) ||
        !volume_device_open(&device, medium, partition->offset, partition->size,
                            target->store->sector_size, error))
        return false;
    job.device = file_name(device.file);
    ffu_error later;
    bool written_to, ok = pass(&job, &copies->changes, error);
    return volume_device_close(&device, &written_to, ok ? error : &later) && ok;
}

static bool hash_sources(struct volume_copies *copies, const struct change_job *job,
                         ffu_error *error)
{
    const change_list *changes = &copies->changes;
    copies->digests = allocate(changes->count, sizeof *copies->digests, error);
    bool ok = copies->digests != NULL;
    for (size_t i = 0; ok && i < changes->count; i++) {
        if (changes->items[i].kind != CHANGE_FILE)
            continue;
        uint8_t digest[SHA256_BYTES];
        struct file *source = file_open(changes->items[i].source, error);
        ok = source && monitor_progress(job->monitor, job->progress, error) &&
             sha256_of_file(source, digest, error);
        for (size_t k = 0; ok && k < sizeof digest; k++)
            snprintf(copies->digests[i] + 2 * k, 3, "%02x", digest[k]);
        file_close(source);
    }
    return ok;
}

/* The hashes are taken between the two passes, so the read-back notices a source that changes. */
static bool copy_into(const struct run *run, struct run_target *target,
                      struct volume_copies *copies, ffu_error *error)
{
    const struct change_job job = {.type = copies->volume.type,
                                   .monitor = run->options.monitor,
                                   .progress = {"copy", target->disk.path, 0, 1}};
    copies->is_done =
        on_new_device(target, copies, job, change_make, error) &&
        hash_sources(copies, &job, error) &&
        (run->options.no_readback || on_new_device(target, copies, job, change_read_back, error));
    return copies->is_done;
}

bool copies_make(struct run *run, ffu_error *error)
{
    FOR_EACH_LIVE(target, run) {
        ffu_error cause;
        bool ok = true;
        for (size_t i = 0; ok && i < target->copies.count; i++)
            ok = copy_into(run, target, &target->copies.items[i], &cause);
        report_refresh_files(&target->report, &target->views, &target->copies);
        if (!ok && !note_failure(target, &cause, error))
            return false;
    }
    return !run->requests.count || run_flush(run, error);
}
