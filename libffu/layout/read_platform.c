/* OEMDevicePlatform.xml. */
#include "layout/parts.h"

static bool add_id(struct layout *layout, const struct xml_file *file, const xmlNode *node)
{
    const char *id = xml_text(node);
    for (const char *at = id; *at; at++)
        if (*at < ' ' || *at > '~')
            return xml_fail(file, node, "'%.200s' must be printable ASCII", id);
    char *copy = copy_text(id, file->error);
    if (copy && vec_push(&layout->platform_ids, copy, file->error))
        return true;
    free(copy);
    return false;
}

static bool read_ids(struct layout *layout, const struct xml_file *file)
{
    const xmlNode *one = xml_child(file->root, "DevicePlatformID");
    const xmlNode *list = xml_child(file->root, "DevicePlatformIDs");
    if (!one == !list)
        return xml_fail(file, file->root,
                        "needs either DevicePlatformID or DevicePlatformIDs; * is any device");
    for (const xmlNode *node = one ? one : xml_child(list, "ID"); node; node = xml_next(node))
        if (!add_id(layout, file, node))
            return false;
    return vec_push(&layout->platform_ids, NULL, file->error);
}

static bool add_free_space(struct layout *layout, const struct xml_file *file, const char *name)
{
    uint64_t sectors = 0;
    if (!xml_number(file, file->root, name, &sectors))
        return false;
    struct layout_partition *main_os = layout_find(layout, "MainOS");
    if (!main_os || main_os->sizing != SIZING_CONTENT_PLUS)
        return !sectors ||
               xml_fail(file, xml_child(file->root, name),
                        "needs a partition MainOS with MinFreeSectors in %s", layout->name);
    main_os->wanted_bytes += sectors * layout->sector_size;
    return true;
}

static bool override_mmos(struct layout *layout, const struct xml_file *file)
{
    const char *name = "MMOSPartitionTotalSectorsOverride";
    uint64_t sectors = 0;
    if (!xml_number(file, file->root, name, &sectors))
        return false;
    if (!sectors)
        return true;
    struct layout_partition *mmos = layout_find(layout, "MMOS");
    if (!mmos)
        return xml_fail(file, xml_child(file->root, name), "needs a partition MMOS in %s",
                        layout->name);
    mmos->sizing = SIZING_FIXED;
    mmos->wanted_bytes = sectors * layout->sector_size;
    return true;
}

bool layout_read_platform(struct layout *layout, const struct xml_file *file)
{
    uint64_t sectors = 0;
    if (!xml_number(file, file->root, "MinSectorCount", &sectors))
        return false;
    if (!sectors)
        return xml_fail(file, xml_child(file->root, "MinSectorCount"),
                        "is the size of the main disk, and cannot be 0");
    layout->stores.items[layout->main_store].size = sectors * layout->sector_size;
    return read_ids(layout, file) &&
           add_free_space(layout, file, "AdditionalMainOSFreeSectorsRequest") &&
           add_free_space(layout, file, "MainOSRTCDataReservedSectors") &&
           override_mmos(layout, file);
}
