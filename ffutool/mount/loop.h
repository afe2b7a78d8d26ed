/* A file as a block device, for a driver in the kernel. */
#ifndef FFUTOOL_MOUNT_LOOP_H
#define FFUTOOL_MOUNT_LOOP_H

#include <ffu/common.h>

/* Makes `link` lead to the device, which lasts while it is open or mounted. A descriptor, or -1. */
int loop_attach(const char *path, bool writable, const char *link, ffu_error *error);

#endif
