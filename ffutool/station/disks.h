/* The disks that the station sees. */
#ifndef FFUTOOL_STATION_DISKS_H
#define FFUTOOL_STATION_DISKS_H

#include <ffu/ffu.h>
#include <string.h>

#define MAX_DISKS 128

struct disk {
    char path[64], model[128], serial[128], bus[8], port[48];
    char obstacle[256]; /* why it cannot be written, or "" */
    uint64_t size, sequence;
    ffu_disk_place place;
    bool is_station; /* the stick that this runs from, or another like it */
};

struct disks {
    struct disk items[MAX_DISKS];
    size_t count;
};

/* Internal ones first. False, with none, if the system cannot tell. */
bool disks_look(struct disks *disks);
struct disk disk_of(const ffu_disk *given);
/* Whether it has not been unplugged, or its card changed, between two looks. */
bool disk_is_same(const struct disk *a, const struct disk *b);
const struct disk *disks_find(const struct disks *disks, const struct disk *disk);
/* Without "/dev/". */
static inline const char *disk_name(const struct disk *disk)
{
    const char *slash = strrchr(disk->path, '/');
    return slash ? slash + 1 : disk->path;
}

#endif
