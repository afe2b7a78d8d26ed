/* Whether the files that are to be copied fit into their volumes. */
#include "base/size_text.h"
#include "flash/plan/steps.h"

/* The NTFS and ext drivers grow their tables in steps, and refuse a write somewhat early. */
#define SLACK_BYTES (192 * KIB)
#define SLACK_FRACTION 128

/* What growing leaves free of the space that it adds. An ext spends some on inodes and reserves. */
static uint64_t gained_bytes(const struct volume_state *volume, uint64_t partition_size)
{
    uint64_t reach = volume_reach(volume, partition_size);
    uint64_t added = reach - min_u64(reach, volume->size);
    return added - added / (volume_type_is_ntfs(volume->type) ? 64 : 6);
}

bool plan_check_room(const struct plan *plan, size_t index, const struct volume_state *volume,
                     const change_list *changes, ffu_error *error)
{
    const struct gpt_partition *placed = &plan->table.partitions.items[index];
    bool grows = plan_resizes(plan, index);
    uint64_t room = changes_room(changes, volume);
    uint64_t free_bytes = volume->free_bytes + (grows ? gained_bytes(volume, placed->size) : 0);
    if (!volume_type_is_fat(volume->type))
        free_bytes -= min_u64(free_bytes, SLACK_BYTES + free_bytes / SLACK_FRACTION);
    if (room <= free_bytes)
        return true;
    error_set(error, FFU_ERR_REFUSED,
              "the files for partition %u need %s, and it will have %s free", placed->number,
              size_text(room).text, size_text(free_bytes).text);
    if (!grows && volume_type_is_resizable(volume->type))
        error_append(error, "; on a larger disk, --grow can make room");
    return false;
}

bool plan_copies(const struct plan *plan, const struct plan_input *input, ffu_error *error)
{
    const copy_list *copies = input->options->copies;
    for (size_t i = 0; copies && i < copies->count; i++) {
        const struct volume_copies *copy = &copies->items[i];
        const struct volume_state *volume = image_volume(input->image, copy->index);
        if (!plan_check_room(plan, copy->index, &copy->volume, &copy->changes, error)) {
            if (!volume->cluster_bytes)
                error_append(error, "; that is by its manifest, and the image as a file, unpacked, "
                                    "may show more");
            return false;
        }
    }
    return true;
}
