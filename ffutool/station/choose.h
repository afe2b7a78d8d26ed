/* Letting the technician choose an image, or disks. A notice may be NULL. */
#ifndef FFUTOOL_STATION_CHOOSE_H
#define FFUTOOL_STATION_CHOOSE_H

#include "station/images.h"

/* Each returns false or 0 for Esc. */
bool choose_image(const struct station *station, const char *notice, struct offer *chosen);
/* The list follows what is plugged in. With room for one, there is nothing to tick. */
size_t choose_disks(const char *title, const char *notice, struct disk *chosen, size_t room);

#endif
