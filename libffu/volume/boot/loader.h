/* The program that UEFI is to start from a system partition. */
#ifndef VOLUME_BOOT_LOADER_H
#define VOLUME_BOOT_LOADER_H

#include "base/reader.h"

struct loader {
    char path[64]; /* from the volume's root, with a backslash before each name; "" without one */
    char title[32];
};

/* Windows' own, or else a distribution's, or else the one for removable disks. */
bool loader_find(const struct reader *volume, struct loader *loader, ffu_error *error);

#endif
