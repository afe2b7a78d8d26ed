#include "mount/files.h"

#include "mount/workplace.h"
#include "show/output.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define MAX_LABEL 36

/* Each run of anything but ASCII letters, digits and '_' becomes one dash, or nothing at the end.
 */
static void make_label(const char *name, char label[MAX_LABEL + 2])
{
    size_t length = 0;
    bool gap = true;
    for (; *name && length + gap <= MAX_LABEL; name++) {
        bool plain = isascii(*name) && (isalnum((unsigned char)*name) || *name == '_');
        if (plain && gap)
            label[length++] = '-';
        if (plain)
            label[length++] = *name;
        gap = !plain;
    }
    label[length] = '\0';
}

static void add_store(struct mount_files *files, uint32_t number, bool writable)
{
    const ffu_store_info *store = ffu_store(files->image, number);
    char prefix[24] = "", label[MAX_LABEL + 2];
    if (ffu_info(files->image)->store_count > 1)
        snprintf(prefix, sizeof prefix, "store%u-", number);
    struct mount_file *file = &files->items[files->count++];
    *file = (struct mount_file){.store = number, .size = store->disk_bytes};
    snprintf(file->name, sizeof file->name, "%sdisk.img", prefix);
    if (!store->table) {
        say_warning("the partition table of store %u is damaged, so only %s is shown", number,
                    file->name);
        return;
    }
    file->writable = writable && strcmp(store->table, "none") == 0;
    for (size_t i = 0; i < store->partition_count; i++) {
        const ffu_partition *partition = store->partitions[i];
        if (partition->extended)
            continue;
        file = &files->items[files->count++];
        *file = (struct mount_file){.store = number,
                                    .partition = partition->number,
                                    .offset = partition->offset,
                                    .size = partition->size,
                                    .writable = writable && !partition->excluded};
        /* The number keeps names apart, whatever the partitions are called. */
        make_label(partition->name, label);
        snprintf(file->name, sizeof file->name, "%spart%u%s.img", prefix, partition->number, label);
    }
}

static bool make_room(struct mount_files *files, ffu_image *image, size_t count, ffu_error *error)
{
    *files = (struct mount_files){.image = image, .items = calloc(count, sizeof *files->items)};
    if (ffu_info(image)->partial_update)
        say_warning("the image is a partial update: all that it does not change reads as zeros");
    return files->items || memory_error(error);
}

bool mount_files_list(struct mount_files *files, ffu_image *image, bool writable, ffu_error *error)
{
    const ffu_image_info *info = ffu_info(image);
    size_t most = 1;
    for (uint32_t number = 1; number <= info->store_count; number++)
        most += 1 + ffu_store(image, number)->partition_count;
    if (!make_room(files, image, most, error))
        return false;
    for (uint32_t number = 1; number <= info->store_count; number++)
        add_store(files, number, writable);
    return true;
}

bool mount_files_of_volume(struct mount_files *files, ffu_image *image, const ffu_volume *volume,
                           bool writable, ffu_error *error)
{
    if (!make_room(files, image, 1, error))
        return false;
    files->items[files->count++] = (struct mount_file){
        VOLUME_NAME, volume->store, volume->partition, volume->offset, volume->size, writable};
    return true;
}
