/* The files that apply puts onto each target, and all that can be checked of them ahead. */
#ifndef FLASH_COPY_LIST_H
#define FLASH_COPY_LIST_H

#include "flash/run.h"

/* Finds and checks the volume of each of the options' `copies`. The facts must be gathered. */
bool copies_request(struct run *run, ffu_error *error);
/* Lists this target's own files, for its plan. */
bool copies_list(const struct run *run, struct run_target *target, ffu_error *error);

#endif
