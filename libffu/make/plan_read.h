#ifndef MAKE_PLAN_READ_H
#define MAKE_PLAN_READ_H

#include "make/disk_plan.h"

/* The disk as it will be stored, but for its table. */
bool plan_read(const struct disk_plan *plan, uint8_t *data, size_t length, uint64_t offset,
               ffu_error *error);
/* The SHA-256 of what plan_read() gives, if reading an image has just checked it; else NULL. */
const uint8_t *plan_known_digest(const struct disk_plan *plan, uint64_t offset, uint32_t length);

#endif
