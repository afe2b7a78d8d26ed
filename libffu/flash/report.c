#include "flash/report.h"

static const struct signature *volume_in(const struct target_facts *facts, uint32_t partition)
{
    for (size_t i = 0; i < facts->volumes.count; i++)
        if (facts->volumes.items[i].partition == partition)
            return &facts->volumes.items[i].signature;
    return NULL;
}

bool report_old_content(ffu_target *report, struct report_views *views,
                        const struct target_facts *facts, ffu_error *error)
{
    if (!partition_views_make(&views->old, &facts->table, NULL, NULL, error))
        return false;
    for (size_t i = 0; i < views->old.count; i++) {
        ffu_partition *partition = &views->old.items[i].partition;
        const struct signature *volume = volume_in(facts, partition->number);
        partition->file_system = volume ? volume->type : "";
        partition->label = volume ? volume->label : "";
    }
    const struct signature *whole = volume_in(facts, 0);
    /* What is found at a partition's end looks like the disk's own, if the two end together. */
    if (whole && !gpt_partition_at(&facts->table, whole->offset)) {
        report->old_volume = whole->type;
        report->old_label = whole->label;
    }
    report->was_blank = facts->is_blank;
    report->old_partitions = views->old.list;
    report->old_partition_count = views->old.count;
    return true;
}

static void mark_changes(struct report_views *views, const struct plan *plan,
                         const struct plan_input *input, const struct manifest_store *manifest)
{
    const struct image_facts *image = input->image;
    for (size_t i = 0; i < views->planned.count; i++) {
        const struct gpt_partition *own = &image->table.partitions.items[i];
        struct partition_view *view = &views->planned.items[i];
        ffu_partition *placed = &view->partition;
        view->notes = manifest_notes_on(manifest, own);
        placed->excluded = view->notes.excluded;
        if (!placed->excluded && !placed->extended)
            placed->stored_bytes =
                ranges_bytes_within(image->listed, own->offset, own->offset + own->size);
        placed->kept = !input->options->erase && image_leaves(image, own) != LEFT_NOT;
        placed->moved = placed->offset != own->offset;
        placed->grown = plan_enlarges(plan, image, i);
        for (size_t k = 0; placed->kept && k < views->old.count; k++) {
            ffu_partition *old = &views->old.items[k].partition;
            old->kept |= !old->extended && old->offset == placed->offset &&
                         (image->is_update || old->size <= placed->size);
        }
    }
}

/* The table stays the target's own. */
static void mark_restored(struct report_views *views, const struct plan *plan,
                          const struct plan_input *input, const struct manifest_store *manifest)
{
    const struct image_facts *image = input->image;
    for (size_t i = 0; i < views->planned.count; i++) {
        ffu_partition *old = &views->old.items[i].partition;
        struct partition_view *view = &views->planned.items[i];
        ffu_partition *placed = &view->partition;
        for (size_t k = 0; k < image->restored.count; k++) {
            size_t index = image->restored.items[k];
            const struct gpt_partition *own = &image->table.partitions.items[index];
            if (plan->table.partitions.items[index].number != placed->number)
                continue;
            view->notes = manifest_notes_on(manifest, own);
            placed->restored = true;
            placed->moved = placed->offset != own->offset;
            placed->stored_bytes =
                ranges_bytes_within(image->listed, own->offset, own->offset + own->size);
        }
        old->kept = placed->kept = !placed->restored;
        if (placed->kept) {
            placed->file_system = old->file_system;
            placed->label = old->label;
        }
    }
}

static void report_growth(ffu_target *report, const struct plan *plan)
{
    size_t index = plan->resized.count ? plan->resized.items[0] : plan->grown;
    if (index == GPT_NO_PARTITION)
        return;
    report->grown_partition = plan->table.partitions.items[index].number;
    report->grown_size = plan->table.partitions.items[index].size;
}

void report_refresh_files(ffu_target *report, struct report_views *views, const copy_list *copies)
{
    report->file_count = 0;
    for (size_t i = 0; i < copies->count; i++) {
        const struct volume_copies *volume = &copies->items[i];
        for (size_t k = 0; k < volume->changes.count; k++) {
            const struct change *change = &volume->changes.items[k];
            if (change->kind != CHANGE_FILE)
                continue;
            ffu_copied_file *file = &views->files[report->file_count];
            *file = (ffu_copied_file){change->source, change->path, views->numbers[i], change->size,
                                      volume->is_done ? volume->digests[k] : NULL};
            views->file_list[report->file_count++] = file;
        }
    }
}

static bool report_files(ffu_target *report, struct report_views *views, const struct plan *plan,
                         const copy_list *copies, ffu_error *error)
{
    size_t most = 0;
    for (size_t i = 0; i < copies->count; i++)
        most += copies->items[i].changes.count;
    views->numbers = allocate(copies->count, sizeof *views->numbers, error);
    views->files = allocate(most, sizeof *views->files, error);
    views->file_list = allocate(most, sizeof(const ffu_copied_file *), error);
    if (!views->numbers || !views->files || !views->file_list)
        return false;
    for (size_t i = 0; i < copies->count; i++)
        views->numbers[i] = plan->table.partitions.items[copies->items[i].index].number;
    report->files = views->file_list;
    report_refresh_files(report, views, copies);
    return true;
}

bool report_plan(ffu_target *report, struct report_views *views, const struct plan *plan,
                 const struct plan_input *input, const struct manifest_store *manifest,
                 ffu_error *error)
{
    const struct image_facts *image = input->image;
    range_set awaited = {0};
    bool is_whole = !image->restored.count;
    bool ok =
        gpt_copy(&views->table, is_whole ? &plan->table : &input->target->table, error) &&
        partition_views_make(&views->planned, &views->table, NULL, NULL, error) &&
        (!is_whole || ranges_add_common(&awaited, &image->awaits_table, image->listed, error));
    report->planned_bytes = input->options->erase && is_whole
                                ? input->target->size
                                : plan_written_bytes(plan, image->listed) + plan->head_bytes +
                                      ranges_bytes(&awaited) + ranges_bytes(&plan->zeroed);
    ranges_free(&awaited);
    if (!ok)
        return false;
    (is_whole ? mark_changes : mark_restored)(views, plan, input, manifest);
    report->partitions = views->planned.list;
    report->partition_count = views->planned.count;
    bool has_table = plan->table.scheme != GPT_SCHEME_NONE;
    if (is_whole)
        report->unused_bytes =
            input->target->size - (has_table ? gpt_min_size(&plan->table) : image->table.disk_size);
    report_growth(report, plan);
    return !input->options->copies ||
           report_files(report, views, plan, input->options->copies, error);
}

void report_views_free(struct report_views *views)
{
    partition_views_free(&views->old);
    partition_views_free(&views->planned);
    gpt_free(&views->table);
    free(views->numbers);
    free(views->files);
    free((void *)views->file_list);
}
