/* Resizes file systems with their own tools, which are GPL and so are run, not linked. */
#ifndef VOLUME_RESIZE_H
#define VOLUME_RESIZE_H

#include "base/tool.h"
#include "volume/state.h"

/* `type` is as in struct fsmap. */
bool resize_require_tools(const char *type, ffu_error *error);
typedef bool resize_step(const char *type, const struct file *device, const ffu_monitor *monitor,
                         const char *target, ffu_error *error);
/* The check that must come before growing an ext. FFU_ERR_INVALID: it needs a repair by hand. */
resize_step resize_prepare_ext;
/* To the size of the device. An NTFS keeps its flags, and is marked for a check by Windows. */
resize_step resize_grow;
/* Fails if a grown one needs any mending. It may note the date of the check in it. */
resize_step resize_check;
/* The check of a volume whose files have changed. `call` says how to watch it. */
bool resize_check_changed(const char *type, const char *path, struct tool_call *call,
                          ffu_error *error);
/* What a volume needs for that much content and some room to work in. */
uint64_t resize_size_with_room(uint64_t content_bytes);

/* A volume in a file of its own, which the tools may spoil. */
struct volume_copy {
    const char *type;
    const struct file *file;
    const char *path;
    const ffu_monitor *monitor;
};

/* Checks the volume, and asks the tool how small it can get. */
bool resize_find_least(const struct volume_copy *copy, uint64_t *least, ffu_error *error);
/*
 * Shrinks the volume and its file, and checks the result. FFU_ERR_IO: the tool has failed.
 * FFU_ERR_INVALID: it has claimed success, wrongly. After either, the copy is of no more use.
 */
bool resize_shrink(const struct volume_copy *copy, const struct reader *original, uint64_t size,
                   ffu_error *error);

#endif
