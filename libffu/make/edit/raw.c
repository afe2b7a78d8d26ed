/* The overlay for callers that write a volume's bytes themselves, as a mount does. */
#include "make/edit/commit.h"
#include "make/edit/volume.h"
#include "os/new_file.h"
#include "os/served_file.h"

ffu_overlay *ffu_overlay_open(ffu_image *image, const char *path, ffu_error *error)
{
    if (!image_check_changeable(image, error) || !input_spare(&image->input, path, error) ||
        !new_file_check_name(path, true, error))
        return NULL;
    for (uint32_t i = 0; i < image->store_count; i++)
        if (!store_check_table(&image->stores[i], error))
            return NULL;
    struct file *file = file_open_alone(path, error);
    ffu_overlay *overlay = file ? overlay_open(image, file, error) : NULL;
    if (!overlay) {
        file_close(file);
        return NULL;
    }
    overlay->own_file = file;
    if (ffu_overlay_flush(overlay, error) && flush_folder(path, error))
        return overlay;
    ffu_overlay_close(overlay);
    return NULL;
}

static struct overlay_store *find_store(ffu_overlay *overlay, uint32_t number, size_t length,
                                        uint64_t offset, ffu_error *error)
{
    const struct store *store = image_store_holding(overlay->image, number, length, offset, error);
    return store ? &overlay->stores[store->number - 1] : NULL;
}

bool ffu_overlay_read(ffu_overlay *overlay, uint32_t number, void *data, size_t length,
                      uint64_t offset, ffu_error *error)
{
    struct overlay_store *store = find_store(overlay, number, length, offset, error);
    return store && overlay_read(store, data, length, offset, error);
}

static bool lies_in_one_volume(const struct store *store, size_t length, uint64_t offset)
{
    for (size_t i = 0; i < store->table.partitions.count; i++) {
        const struct gpt_partition *partition = &store->table.partitions.items[i];
        if (!partition->extended && offset >= partition->offset &&
            fits_within(offset - partition->offset, length, partition->size))
            return !ranges_has(&store->excluded, offset);
    }
    return store->table.scheme == GPT_SCHEME_NONE;
}

bool ffu_overlay_write(ffu_overlay *overlay, uint32_t number, const void *data, size_t length,
                       uint64_t offset, ffu_error *error)
{
    struct overlay_store *store = find_store(overlay, number, length, offset, error);
    if (store && !lies_in_one_volume(store->store, length, offset))
        return fail(error, FFU_ERR_REFUSED,
                    "%s: %zu bytes at byte %" PRIu64 " lie in no partition that the image holds",
                    overlay->image->input.name, length, offset);
    return store && overlay_write(store, data, length, offset, error);
}

uint64_t ffu_overlay_changed_bytes(ffu_overlay *overlay)
{
    uint64_t bytes = 0;
    lock_take(&overlay->table_lock);
    for (uint32_t i = 0; i < overlay->image->store_count; i++)
        bytes += ranges_bytes(&overlay->stores[i].written);
    lock_release(&overlay->table_lock);
    return bytes;
}

static bool run_checker(void *context, const struct change_job *job, ffu_error *error)
{
    (void)context;
    return change_check_volume(job, error);
}

/* Its driver may have been stopped midway, and NTFS's leaves no mark of that. */
static bool check_volume(struct changed_volume *volume, const ffu_monitor *monitor,
                         ffu_error *error)
{
    struct reader reader = changed_volume_reader(volume);
    struct volume_state state;
    if (!volume_examine(&reader, 0, reader.size, &state, error))
        return false;
    if (!volume_type_is_changeable(state.type))
        return true;
    struct change_job job = {
        .type = state.type, .monitor = monitor, .progress = {"check", NULL, 0, 1}};
    if (served_file_check_available(error) && change_require_checker(state.type, error) &&
        changed_volume_serve(volume, &job, run_checker, NULL, error))
        return true;
    if (error->code == FFU_ERR_INVALID)
        error_prefix(error, "the changes have left its file system damaged");
    return image_volume_fail(&volume->place, error);
}

bool ffu_overlay_commit(ffu_overlay *overlay, const char *output, const ffu_write_options *given,
                        ffu_error *error)
{
    ffu_write_options options;
    bool ok = commit_options_take(&options, given, overlay->image, output, error);
    for (uint32_t i = 0; i < overlay->image->store_count; i++)
        for (struct changed_volume volume = {0};
             ok && changed_volume_next(&overlay->stores[i], &volume);)
            ok = check_volume(&volume, options.monitor, error);
    return ok && commit_overlay(overlay, output, &options, error);
}
