/* The library's side of the caller's callbacks and option structs. */
#ifndef BASE_MONITOR_H
#define BASE_MONITOR_H

#include "base/error.h"

void monitor_warn(const ffu_monitor *monitor, const char *format, ...) PRINTF_LIKE(2);
/* Fails when the caller cancels. */
bool monitor_progress(const ffu_monitor *monitor, ffu_progress progress, ffu_error *error);

/*
 * Copies a size-first struct of any release (or NULL) into this release's. Fails when a newer
 * caller has set a field that this release does not know.
 */
bool options_copy(void *ours, size_t our_size, const void *theirs, ffu_error *error);

#endif
