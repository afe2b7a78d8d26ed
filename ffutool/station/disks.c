#include "station/disks.h"

#include "os/files.h"

#include <glob.h>
#include <stdlib.h>
#include <string.h>

/* `number_file` holds the partition's "major:minor". */
static bool is_station_partition(const char *number_file)
{
    char number[32] = "", path[64], line[256];
    FILE *file = open_for_reading(number_file);
    bool is_known = file && fgets(number, sizeof number, file);
    if (file)
        fclose(file);
    snprintf(path, sizeof path, "/run/udev/data/b%.*s", (int)strcspn(number, "\n"), number);
    file = is_known ? open_for_reading(path) : NULL;
    bool is_labelled = false, is_exfat = false;
    while (file && fgets(line, sizeof line, file)) {
        is_labelled |= strcmp(line, "E:ID_FS_LABEL=FFU\n") == 0;
        is_exfat |= strcmp(line, "E:ID_FS_TYPE=exfat\n") == 0;
    }
    if (file)
        fclose(file);
    return is_labelled && is_exfat;
}

/* By udev's notes, as it is no longer mounted once it has been pulled and put back. */
static bool is_station(const struct disk *disk)
{
    char pattern[192];
    glob_t found;
    snprintf(pattern, sizeof pattern, "/sys/class/block/%s/%s*/dev", disk_name(disk),
             disk_name(disk));
    if (glob(pattern, 0, NULL, &found) != 0)
        return false;
    bool is = false;
    for (size_t i = 0; i < found.gl_pathc; i++)
        is |= is_station_partition(found.gl_pathv[i]);
    globfree(&found);
    return is;
}

#define COPY(field, text) snprintf(field, sizeof(field), "%s", text)

struct disk disk_of(const ffu_disk *given)
{
    struct disk disk = {.size = given->size, .sequence = given->sequence, .place = given->place};
    COPY(disk.path, given->path);
    COPY(disk.model, given->model);
    COPY(disk.serial, given->serial);
    COPY(disk.bus, given->bus);
    COPY(disk.port, given->port);
    disk.is_station = is_station(&disk);
    COPY(disk.obstacle, disk.is_station    ? "it is the station's stick"
                        : given->in_use    ? given->in_use
                        : given->read_only ? "it is read-only"
                                           : "");
    return disk;
}

static unsigned rank_of(ffu_disk_place place)
{
    return place == FFU_DISK_INTERNAL ? 0 : place == FFU_DISK_EXTERNAL ? 1 : 2;
}

static void add_disk(void *context, const ffu_disk *disk)
{
    struct disks *disks = context;
    bool is_raid = strncmp(disk->path, "/dev/md", strlen("/dev/md")) == 0;
    if ((!*disk->bus && !is_raid) || disks->count == MAX_DISKS)
        return;
    size_t at = disks->count++;
    for (; at && rank_of(disks->items[at - 1].place) > rank_of(disk->place); at--)
        disks->items[at] = disks->items[at - 1];
    disks->items[at] = disk_of(disk);
}

bool disks_look(struct disks *disks)
{
    ffu_error ignored;
    disks->count = 0;
    bool ok = ffu_list_disks(add_disk, disks, &ignored);
    if (!ok)
        disks->count = 0;
    return ok;
}

bool disk_is_same(const struct disk *a, const struct disk *b)
{
    return strcmp(a->path, b->path) == 0 && a->sequence == b->sequence && a->size == b->size &&
           strcmp(a->serial, b->serial) == 0;
}

const struct disk *disks_find(const struct disks *disks, const struct disk *disk)
{
    for (size_t i = 0; i < disks->count; i++)
        if (disk_is_same(&disks->items[i], disk))
            return &disks->items[i];
    return NULL;
}
