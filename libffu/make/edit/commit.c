#include "make/edit/commit.h"

#include "base/part_name.h"
#include "make/edit/volume.h"
#include "make/write_image.h"
#include "target/image_file.h"
#include "volume/fsmap.h"
#include "volume/ntfs_scrub.h"

struct overlay_source {
    struct source source;
    struct source *image;
    struct overlay_store *overlay;
};

static bool read_changed(struct source *source, void *data, size_t length, uint64_t offset,
                         ffu_error *error)
{
    return overlay_read(((struct overlay_source *)source)->overlay, data, length, offset, error);
}

static bool probe_changed(struct source *source, uint64_t offset, enum content *content,
                          uint64_t *end, ffu_error *error)
{
    const struct overlay_source *self = (struct overlay_source *)source;
    const range_set *written = &self->overlay->written;
    size_t next = ranges_find(written, offset);
    if (ranges_has(written, offset)) {
        *content = CONTENT_DATA;
        *end = written->items[next].end;
        return true;
    }
    if (!source_probe(self->image, offset, content, end, error))
        return false;
    if (next < written->count)
        *end = min_u64(*end, written->items[next].start);
    return true;
}

static void close_changed(struct source *source)
{
    source_close(((struct overlay_source *)source)->image);
    free(source);
}

static bool changed_depends_on(struct source *source, struct storage file)
{
    const struct overlay_source *self = (struct overlay_source *)source;
    return source_depends_on(self->image, file) ||
           storage_overlaps(file, storage_of_file(self->overlay->overlay->file));
}

static bool lay_over_source(struct disk_plan *plan, struct overlay_store *overlay, ffu_error *error)
{
    static const struct source_ops ops = {read_changed, probe_changed, close_changed,
                                          changed_depends_on};
    struct overlay_source *self = allocate(1, sizeof *self, error);
    if (!self)
        return false;
    struct source *image = plan->source;
    *self = (struct overlay_source){.source = {.ops = &ops,
                                               .name = copy_text(image->name, error),
                                               .format = image->format,
                                               .size = image->size,
                                               .sector_size = image->sector_size},
                                    .image = image,
                                    .overlay = overlay};
    plan->source = &self->source;
    plan->original = overlay->store;
    plan->rewritten = &overlay->written;
    return self->source.name != NULL;
}

static bool scrub(struct changed_volume *volume, ffu_error *error)
{
    struct reader reader = changed_volume_reader(volume);
    range_set changed = {0};
    struct scrubbing scrubbing = {&reader, &changed, changed_volume_write, volume};
    bool ok = ranges_add_all(&changed, &volume->overlay->written, -(int64_t)volume->place.offset,
                             error) &&
              ntfs_scrub(&scrubbing, error);
    ranges_free(&changed);
    return ok;
}

/* What was in use and yet left out, as a page file is, stays out unless it has been written. */
static bool survey_again(struct disk_plan *plan, struct changed_volume *volume,
                         const ffu_monitor *monitor, ffu_error *error)
{
    const struct image_volume *place = &volume->place;
    struct reader disk = store_reader(place->store);
    struct reader before = reader_slice(&disk, place->offset, place->size);
    struct fsmap map = {0};
    range_set *left_out = &map.used;
    int64_t offset = (int64_t)place->offset;
    bool ok = scrub(volume, error) && fsmap_read(&before, &map, error) &&
              ranges_remove_all(left_out, &plan->keep, -offset, error) &&
              ranges_remove_all(left_out, &volume->overlay->written, -offset, error) &&
              ranges_remove(&plan->keep, place->offset, place->offset + place->size, error) &&
              survey_partition(plan, place->index, place->size, monitor, error) &&
              ranges_remove_all(&plan->keep, left_out, offset, error);
    ranges_free(left_out);
    return ok;
}

static bool plan_store(struct plan_set *plans, struct overlay_store *overlay,
                       const ffu_monitor *monitor, ffu_error *error)
{
    if (!plan_set_add_store(plans, overlay->store, error))
        return false;
    struct disk_plan *plan = plans->disks.items[plans->disks.count - 1];
    bool ok = lay_over_source(plan, overlay, error);
    for (struct changed_volume volume = {0}; ok && changed_volume_next(overlay, &volume);)
        ok = survey_again(plan, &volume, monitor, error);
    return ok;
}

bool commit_overlay(ffu_overlay *overlay, const char *output, const ffu_write_options *options,
                    ffu_error *error)
{
    struct plan_set plans = {0};
    bool ok = true;
    for (uint32_t i = 0; ok && i < overlay->image->store_count; i++)
        ok = plan_store(&plans, &overlay->stores[i], options->monitor, error);
    ok = ok && write_image(&plans, output, options, error);
    plan_set_free(&plans);
    return ok;
}

static bool is_in_dism_form(const ffu_image *image)
{
    const struct store_header *header = &image->stores->header;
    return header->version != STORE_V2 && !header->final.index &&
           header->final.count == image->stores->block_count;
}

static bool shares_blocks(const ffu_image *image)
{
    for (uint32_t i = 0; i < image->store_count; i++) {
        const struct store *store = &image->stores[i];
        const struct store_header *header = &store->header;
        uint64_t passing = (uint64_t)header->initial.count + header->flash_only.count;
        if (ranges_bytes(&store->map.listed) / header->block_size + passing > store->block_count)
            return true;
    }
    return false;
}

bool commit_options_take(ffu_write_options *options, const ffu_write_options *given,
                         const ffu_image *image, const char *output, ffu_error *error)
{
    const struct input *input = &image->input;
    if (!image_check_changeable(image, error) || !write_options_take(options, given, output, error))
        return false;
    const struct input_part *replaced = input_part_named(input, output);
    if (replaced && input->parts.count > 1)
        return fail(error, FFU_ERR_REFUSED,
                    "%s: is split, and its parts cannot be replaced at once; give -o with another "
                    "name",
                    output);
    write_options_inherit(options, image);
    if (!options->compression && image->compressed)
        options->compression = FFU_COMPRESS_XPRESS;
    if (is_in_dism_form(image))
        options->form = FFU_FORM_DISM;
    options->no_dedup |= !shares_blocks(image);
    if (!options->split_size && input->parts.count > 1 && is_part_name(output))
        options->split_size = max_u64(input_largest_part(input), MIN_SPLIT_BYTES);
    return true;
}
