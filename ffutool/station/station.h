/* What all parts of the station know. */
#ifndef FFUTOOL_STATION_STATION_H
#define FFUTOOL_STATION_STATION_H

#include "station/settings.h"

#define MAX_FOLDERS 16

struct station {
    char *folders[MAX_FOLDERS + 1]; /* whole paths; the first takes captures and records */
    struct settings settings;
    ffu_machine machine;
};

#endif
