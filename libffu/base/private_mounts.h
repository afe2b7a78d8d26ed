/* Runs work that mounts things on a thread of its own, as only a thread can have private mounts. */
#ifndef BASE_PRIVATE_MOUNTS_H
#define BASE_PRIVATE_MOUNTS_H

#include "base/error.h"

/* `folder` is empty. `monitor` tells of a cancel, and takes no warnings. */
typedef bool private_work(void *context, const char *folder, const ffu_monitor *monitor,
                          ffu_error *error);

/* `progress` is repeated meanwhile. */
bool private_mounts_run(private_work *work, void *context, const ffu_monitor *monitor,
                        ffu_progress progress, ffu_error *error);
bool private_mounts_check_available(ffu_error *error);

#endif
