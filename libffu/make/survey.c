/* Decides what to keep of a source disk. Every doubt is settled by keeping more. */
#include "base/monitor.h"
#include "make/bad_sectors.h"
#include "make/left_out.h"
#include "make/source_table.h"
#include "os/runtime.h"
#include "source/salvage.h"
#include "volume/fsmap.h"

#include <stdio.h>

struct watched_source {
    struct source *source;
    const ffu_monitor *monitor;
    struct range bad; /* the sector that ended the scan, if one did */
};

/* A large volume's bitmap takes a while, so each read is a chance to cancel. */
static bool read_watched(void *context, void *data, size_t length, uint64_t offset,
                         ffu_error *error)
{
    struct watched_source *watched = context;
    struct range bad;
    if (!monitor_progress(watched->monitor, (ffu_progress){.phase = "survey", .total = 1}, error) ||
        !salvage_read_to_bad(watched->source, data, length, offset, &bad, error))
        return false;
    if (bad.start < bad.end)
        watched->bad = bad;
    return bad.start == bad.end;
}

static bool skim_watched(void *context, void *data, size_t length, uint64_t offset,
                         ffu_error *error)
{
    const struct watched_source *watched = context;
    return salvage_skim(watched->source, data, length, offset, NULL, error);
}

/* Zeros in place of a bitmap's sector would call used clusters free. */
static bool map_volume(struct disk_plan *plan, uint64_t offset, uint64_t size, struct fsmap *map,
                       struct fsmap_spare *spare, const ffu_monitor *monitor, ffu_error *error)
{
    struct watched_source watched = {.source = plan->source, .monitor = monitor};
    struct reader disk = {.read = read_watched,
                          .skim = skim_watched,
                          .context = &watched,
                          .size = plan->source->size};
    struct reader volume = reader_slice(&disk, offset, size);
    if (fsmap_read_exactly(&volume, map, spare, error))
        return true;
    if (!watched.bad.end || error->code != FFU_ERR_IO)
        return false;
    snprintf(map->doubt, sizeof map->doubt,
             "a bad sector, at byte %" PRIu64 " of the volume, hides which clusters are in use",
             watched.bad.start - offset);
    map->is_unreadable = true;
    return ranges_add(&plan->bad->dead, watched.bad.start, watched.bad.end, error) &&
           ranges_add(&map->used, 0, volume.size, error);
}

/* The image then lists the volume's free space too, as zeros. */
static bool zero_free_space(struct disk_plan *plan, const range_set *used, uint64_t offset,
                            uint64_t size, ffu_error *error)
{
    return ranges_add(&plan->long_unused, offset, offset + size, error) &&
           ranges_remove_all(&plan->long_unused, used, (int64_t)offset, error) &&
           ranges_add(&plan->keep, offset, offset + size, error);
}

static bool keep_volume(struct disk_plan *plan, const struct gpt_partition *partition,
                        uint64_t size, struct volume_state *state, const ffu_monitor *monitor,
                        ffu_error *error)
{
    struct fsmap map;
    struct fsmap_spare spare;
    bool ok = map_volume(plan, partition->offset, size, &map, &spare, monitor, error);
    struct volume_gaps unused = {partition->offset, spare.gaps};
    uint64_t already_kept =
        ranges_bytes_within(&plan->keep, partition->offset, partition->offset + size);
    if (ok && map.doubt[0] && already_kept != size) {
        char label[32] = "the volume";
        if (partition->number)
            snprintf(label, sizeof label, "partition %u", partition->number);
        monitor_warn(monitor, "%s: %s (%s) is stored whole: %s", plan->source->name, label,
                     *map.type ? map.type : "unknown", map.doubt);
    }
    *state = volume_state_of(&map);
    bool has_unused = ok && unused.gaps.count && !already_kept;
    if (has_unused)
        ok = vec_push(&plan->unused, unused, error);
    if (!has_unused || !ok)
        free(unused.gaps.items);
    if (ok && plan->drops_page_files)
        ok = ranges_remove_all(&map.used, &spare.page_files, 0, error);
    ranges_free(&spare.page_files);
    if (ok && map.needs_zeros && !already_kept)
        ok = zero_free_space(plan, &map.used, partition->offset, size, error);
    ok = ok && ranges_add_all(&plan->keep, &map.used, (int64_t)partition->offset, error);
    ranges_free(&map.used);
    return ok;
}

bool survey_partition(struct disk_plan *plan, size_t index, uint64_t size,
                      const ffu_monitor *monitor, ffu_error *error)
{
    if (index == GPT_NO_PARTITION)
        return keep_volume(plan, &(struct gpt_partition){0}, size, &(struct volume_state){0},
                           monitor, error);
    const struct gpt_partition *partition = &plan->table.partitions.items[index];
    /* A file system at its start may be one end of a span or a stripe, with others behind it. */
    if (gpt_type_is_dynamic(partition)) {
        monitor_warn(monitor, "%s: partition %u is stored whole: it belongs to a dynamic disk",
                     plan->source->name, partition->number);
        return ranges_add(&plan->keep, partition->offset, partition->offset + size, error);
    }
    return keep_volume(plan, partition, size, &plan->notes[index].volume, monitor, error);
}

bool survey_unlisted(struct disk_plan *plan, ffu_error *error)
{
    range_set unlisted = {0};
    bool ok = true;
    for (uint64_t at = 0, end = 0; ok && at < plan->source->size; at = end) {
        enum content content;
        ok = source_probe(plan->source, at, &content, &end, error) &&
             (content != CONTENT_UNLISTED || ranges_add(&unlisted, at, end, error));
    }
    ok = ok && (!unlisted.count || ranges_remove_all(&plan->keep, &unlisted, 0, error));
    ranges_free(&unlisted);
    return ok;
}

static int by_offset(const void *a, const void *b, void *table)
{
    const struct gpt_partition *partitions = ((struct gpt_table *)table)->partitions.items;
    return compare_u64(partitions[*(const size_t *)a].offset,
                       partitions[*(const size_t *)b].offset);
}

/* In disk order: a gzip source is slow to go back, and so is adding to the middle of `keep`. */
static bool survey_partitions(struct disk_plan *plan, const ffu_monitor *monitor, ffu_error *error)
{
    size_t count = plan->table.partitions.count, *order = allocate(count, sizeof *order, error);
    if (!order)
        return false;
    for (size_t i = 0; i < count; i++)
        order[i] = i;
    sort_with_context(order, count, sizeof *order, by_offset, &plan->table);
    bool ok = true;
    for (size_t i = 0; ok && i < count; i++) {
        const struct gpt_partition *partition = &plan->table.partitions.items[order[i]];
        ok = partition->extended || !partition->size ||
             survey_partition(plan, order[i], partition->size, monitor, error);
    }
    free(order);
    return ok;
}

bool survey_disk(struct disk_plan *plan, const ffu_source_options *options,
                 const ffu_monitor *monitor, ffu_error *error)
{
    struct gpt_table *table = &plan->table;
    plan->drops_page_files = !options->keep_page_files;
    if (!source_table_read(plan, options, monitor, error))
        return false;
    plan->notes = allocate(table->partitions.count, sizeof *plan->notes, error);
    if (!plan->notes)
        return false;
    if (table->scheme != GPT_SCHEME_NONE)
        return survey_partitions(plan, monitor, error) && survey_unlisted(plan, error) &&
               left_out_warn(plan, monitor, error);
    return survey_partition(plan, GPT_NO_PARTITION, plan->source->size, monitor, error) &&
           ranges_add(&plan->keep, plan->source->size, table->disk_size, error) &&
           survey_unlisted(plan, error);
}
