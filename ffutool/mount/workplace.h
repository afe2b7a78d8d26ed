/*
 * Where a volume is a file while its driver starts. Once the driver has that open, the workplace
 * goes. The server of the file then ends with the driver, and nothing is left to clean up.
 */
#ifndef FFUTOOL_MOUNT_WORKPLACE_H
#define FFUTOOL_MOUNT_WORKPLACE_H

#include <ffu/common.h>

#define VOLUME_NAME "volume"

struct workplace {
    char top[32];
    char served[48], volume[48]; /* the server's mount, and the file in it */
    char trial[48], empty[48];   /* folders to mount on */
    char users[48], loop[48];    /* for a driver to make */
};

uint64_t hash_of_path(const char *path);
/* It follows from the folder's path, so what a crash leaves can be found. */
struct workplace workplace_of(const char *folder);
bool workplace_make(const struct workplace *place, ffu_error *error);
void workplace_remove(const struct workplace *place);

#endif
