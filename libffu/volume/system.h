/* Which partition of a disk an operating system lives in. */
#ifndef VOLUME_SYSTEM_H
#define VOLUME_SYSTEM_H

#include "gpt/gpt.h"

/* The largest with Windows or Linux, else the largest that may hide one, else GPT_NO_PARTITION. */
bool system_find(const struct reader *disk, const struct gpt_table *table, size_t *index,
                 ffu_error *error);

#endif
