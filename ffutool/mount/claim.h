/*
 * Locks that a mount's processes hold until they end, however they end. Each call waits that many
 * seconds for another holder, and gives a descriptor, or -1. Where a file system has no locks, the
 * claim is granted.
 */
#ifndef FFUTOOL_MOUNT_CLAIM_H
#define FFUTOOL_MOUNT_CLAIM_H

#include <ffu/common.h>

/* The folder itself, beneath a later mount. Programs that are started inherit this claim. */
int claim_folder(const char *folder, bool is_shared, double seconds, ffu_error *error);
/* For changing it. Readers are not held up. */
int claim_image(const char *path, double seconds, ffu_error *error);
/* The lock that ffu_overlay_open() takes. */
int claim_changes(const char *path, double seconds, ffu_error *error);
void claim_release(int *claim);

#endif
