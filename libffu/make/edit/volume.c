#include "make/edit/volume.h"

#include "base/private_mounts.h"
#include "os/served_file.h"

#include <stdio.h>

struct image_volume image_volume_at(struct store *store, size_t index)
{
    if (index == GPT_NO_PARTITION)
        return (struct image_volume){store, index, 0, 0, store->disk_size};
    const struct gpt_partition *partition = &store->table.partitions.items[index];
    return (struct image_volume){store, index, partition->number, partition->offset,
                                 partition->size};
}

static struct store *main_store(ffu_image *image)
{
    for (uint32_t i = 0; i < image->store_count; i++)
        if (image->stores[i].manifest->is_main)
            return &image->stores[i];
    return image->stores;
}

bool image_volume_find(ffu_image *image, const char *wish, struct image_volume *volume,
                       ffu_error *error)
{
    struct store *found = main_store(image);
    bool is_named = false;
    size_t index;
    for (uint32_t i = 0; i < image->store_count; i++) {
        struct store *store = &image->stores[i];
        if (!store_check_table(store, error))
            return false;
        if (!gpt_find(&store->table, wish, &index, error))
            continue;
        if (is_named)
            return fail(error, FFU_ERR_USAGE,
                        "%s: several stores have a partition '%s'; give a name that only one has",
                        image->input.name, wish);
        found = store;
        is_named = true;
    }
    if (!store_find_partition(found, wish, &index, error))
        return false;
    *volume = image_volume_at(found, index);
    return true;
}

bool image_volume_fail(const struct image_volume *volume, ffu_error *error)
{
    const char *name = volume->store->image->input.name;
    if (error->code == FFU_ERR_CANCELLED)
        return false;
    return volume->number ? fail_within(error, "%s: partition %u", name, volume->number)
                          : fail_within(error, "%s", name);
}

bool image_check_changeable(const ffu_image *image, ffu_error *error)
{
    return image_require_file(image, error) &&
           (!image->info.partial_update ||
            fail(error, FFU_ERR_REFUSED,
                 "%s: is a partial update, which holds no whole volume; change the full image, and "
                 "run 'ffutool diff' again",
                 image->input.name));
}

bool image_volume_examine(const struct image_volume *volume, struct volume_state *state,
                          ffu_error *error)
{
    struct store *store = volume->store;
    struct reader disk = store_reader(store);
    if (!volume_examine(&disk, volume->offset, volume->size, state, error))
        return false;
    if (ranges_has(&store->excluded, volume->offset))
        error_set(error, FFU_ERR_REFUSED,
                  "is left to the device, so the image has none of its files");
    else if (gpt_is_dynamic_disk(&store->table))
        error_set(error, FFU_ERR_REFUSED,
                  "belongs to a dynamic disk, where it may be only a part or a mirror of a volume");
    else if (volume_check_changeable(state, error))
        return true;
    return image_volume_fail(volume, error);
}

bool changed_volume_next(struct overlay_store *overlay, struct changed_volume *volume)
{
    const struct gpt_table *table = &overlay->store->table;
    bool is_first = !volume->overlay;
    volume->overlay = overlay;
    if (table->scheme == GPT_SCHEME_NONE) {
        volume->place = image_volume_at(overlay->store, GPT_NO_PARTITION);
        return is_first && overlay->written.count;
    }
    for (size_t i = is_first ? 0 : volume->place.index + 1; i < table->partitions.count; i++) {
        struct image_volume place = volume->place = image_volume_at(overlay->store, i);
        if (!table->partitions.items[i].extended &&
            ranges_bytes_within(&overlay->written, place.offset, place.offset + place.size))
            return true;
    }
    return false;
}

struct reader changed_volume_reader(const struct changed_volume *volume)
{
    struct reader disk = overlay_reader(volume->overlay);
    return reader_slice(&disk, volume->place.offset, volume->place.size);
}

static bool read_volume(void *volume, void *data, size_t length, uint64_t offset, ffu_error *error)
{
    struct reader reader = changed_volume_reader(volume);
    return reader_read(&reader, data, length, offset, error);
}

bool changed_volume_write(void *context, const void *data, size_t length, uint64_t offset,
                          ffu_error *error)
{
    const struct changed_volume *volume = context;
    return overlay_write(volume->overlay, data, length, volume->place.offset + offset, error);
}

struct serving {
    struct changed_volume *volume;
    struct change_job job;
    volume_work *work;
    void *context;
};

static bool serve(void *context, const char *folder, const ffu_monitor *monitor, ffu_error *error)
{
    const struct serving *serving = context;
    char path[PATH_BYTES];
    snprintf(path, sizeof path, "%s/volume", folder);
    struct change_job job = {serving->job.type, path, monitor, serving->job.progress};
    struct served_bytes bytes = {read_volume, changed_volume_write, serving->volume,
                                 serving->volume->place.size};
    struct served_file *file = served_file_open(path, &bytes, error);
    if (!file)
        return false;
    bool ok = serving->work(serving->context, &job, error);
    /* Its error is the cause of the tool's. */
    return served_file_close(file, error) && ok;
}

bool changed_volume_serve(struct changed_volume *volume, const struct change_job *job,
                          volume_work *work, void *context, ffu_error *error)
{
    struct serving serving = {volume, *job, work, context};
    return private_mounts_run(serve, &serving, job->monitor, job->progress, error);
}

bool ffu_find_volume(ffu_image *image, const char *partition, bool to_change, ffu_volume *found,
                     ffu_error *error)
{
    struct image_volume volume;
    struct volume_state state;
    if (!(to_change ? image_check_changeable(image, error) : image_require_file(image, error)) ||
        !image_volume_find(image, partition ? partition : "os", &volume, error))
        return false;
    struct reader disk = store_reader(volume.store);
    if (to_change ? !image_volume_examine(&volume, &state, error)
                  : !volume_examine(&disk, volume.offset, volume.size, &state, error))
        return false;
    *found = (ffu_volume){volume.store->number, volume.number, volume.offset, volume.size, ""};
    snprintf(found->file_system, sizeof found->file_system, "%s", state.type);
    return true;
}
