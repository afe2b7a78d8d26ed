/* What the menu offers. Each returns what is to follow. */
#ifndef FFUTOOL_STATION_FLOWS_H
#define FFUTOOL_STATION_FLOWS_H

#include "station/station.h"

typedef enum after flow(const struct station *station);

flow flash_guided, flash_unattended, capture_disk, verify_image;
/* duplicate.c */
flow duplicate;

#endif
