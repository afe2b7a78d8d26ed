#include "volume/state.h"

#include "base/bytes.h"
#include "volume/fsmap.h"

#include <stdio.h>

bool volume_type_is_ntfs(const char *type)
{
    return strcmp(type, "ntfs") == 0;
}

bool volume_type_is_ext(const char *type)
{
    return strncmp(type, "ext", 3) == 0;
}

bool volume_type_is_fat(const char *type)
{
    return strncmp(type, "fat", 3) == 0;
}

bool volume_type_is_resizable(const char *type)
{
    return volume_type_is_ntfs(type) || volume_type_is_ext(type);
}

bool volume_type_is_changeable(const char *type)
{
    return volume_type_is_resizable(type) || volume_type_is_fat(type);
}

uint32_t volume_size_field(const struct volume_state *state)
{
    return volume_type_is_ntfs(state->type) ? 40 : 1028;
}

struct volume_state volume_state_of(const struct fsmap *map)
{
    struct volume_state state = {
        .size = map->size,
        .max_size = map->max_size,
        .resizable = volume_type_is_resizable(map->type) && !map->has_fixed_size,
        .free_bytes = map->free_bytes - min_u64(map->free_bytes, map->reserved_bytes),
        .cluster_bytes = map->cluster_bytes,
    };
    /* e2fsck runs first, and replays an ext's journal. Nothing here can do that for NTFS. */
    const char *obstacle = volume_type_is_ntfs(map->type) || map->is_unreadable ? map->doubt
                           : map->has_errors ? "it is marked as having errors; run e2fsck"
                                             : "";
    snprintf(state.type, sizeof state.type, "%s", map->type);
    if (state.resizable && *obstacle)
        snprintf(state.obstacle, sizeof state.obstacle, "%.220s; then capture the disk again",
                 obstacle);
    bool is_known = volume_type_is_changeable(map->type);
    if (*map->doubt && (is_known || map->is_encrypted))
        snprintf(state.unchangeable, sizeof state.unchangeable, "%s; then capture the disk again",
                 map->doubt);
    else if (!is_known)
        snprintf(state.unchangeable, sizeof state.unchangeable, "only NTFS, FAT and ext can be");
    return state;
}

bool volume_examine(const struct reader *disk, uint64_t offset, uint64_t size,
                    struct volume_state *state, ffu_error *error)
{
    struct reader volume = reader_slice(disk, offset, size);
    struct fsmap map;
    bool ok = fsmap_read(&volume, &map, error);
    *state = volume_state_of(&map);
    ranges_free(&map.used);
    return ok;
}

bool volume_check_changeable(const struct volume_state *state, ffu_error *error)
{
    return !*state->unchangeable ||
           fail(error, FFU_ERR_REFUSED, "the files of its volume (%s) cannot be changed: %s",
                *state->type ? state->type : "unknown", state->unchangeable);
}

uint64_t volume_reach(const struct volume_state *state, uint64_t partition_size)
{
    return min_u64(partition_size, state->max_size ? round_down(state->max_size, MIB) : UINT64_MAX);
}

bool volume_has_room(const struct volume_state *state, uint64_t partition_size)
{
    uint64_t reach = volume_reach(state, partition_size);
    return state->size < reach && reach - state->size >= MIB / 2;
}
