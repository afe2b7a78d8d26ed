/* The images that the station offers. */
#ifndef FFUTOOL_STATION_IMAGES_H
#define FFUTOOL_STATION_IMAGES_H

#include "station/station.h"

#define MAX_IMAGES 200

struct offer {
    char place[PATH_ROOM]; /* as the setting `image` */
    char name[256];        /* to show */
    char about[512];
    uint64_t disk_bytes; /* 0 when unknown */
    ffu_platform_fit fit;
    bool is_broken;
};

struct offers {
    struct offer items[MAX_IMAGES];
    size_t count;
};

/* Without opening it. */
struct offer offer_of(const char *place);
/* The one that the settings name, then those for this machine. For the caller to free, or NULL. */
struct offers *offers_find(const struct station *station);
/* What "auto" means. Otherwise NULL, and `error` says why. */
const struct offer *offers_choose(const struct offers *offers, ffu_error *error);

#endif
