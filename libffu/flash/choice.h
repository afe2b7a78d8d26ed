/* The partitions that the caller has named, among the stores of a run. */
#ifndef FLASH_CHOICE_H
#define FLASH_CHOICE_H

#include "flash/run.h"

/* Of several stores that are being written: the main one, or else the first. */
struct store *choose_main_store(const struct run *run);
/* `wish` is "os", or names a partition in exactly one of the stores that are written. */
bool choose_partition(const struct run *run, const char *wish, struct store **store, size_t *index,
                      ffu_error *error);
/* Notes the options' `partitions` in the facts of their stores, which must have been gathered. */
bool choose_restored(struct run *run, ffu_error *error);

#endif
