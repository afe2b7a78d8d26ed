/*
 * The one pipeline: items are taken in order, worked on in parallel, and handed on in order.
 * An item lives in one of `slots` places that the caller owns, so memory in flight is bounded.
 */
#ifndef BASE_PIPELINE_H
#define BASE_PIPELINE_H

#include "base/error.h"

struct pipeline {
    void *context;
    unsigned workers, slots;
    /* One call at a time, on any worker. Sets *ended instead of filling the slot. */
    bool (*fill)(void *context, unsigned slot, bool *ended, ffu_error *error);
    bool (*work)(void *context, unsigned slot, unsigned worker, ffu_error *error);
    /* These run on the caller's thread. `tick` follows each item, and each 0.1 s of waiting. */
    bool (*drain)(void *context, unsigned slot, ffu_error *error);
    bool (*tick)(void *context, ffu_error *error);
    void (*abort)(void *context); /* optional: makes a `fill` that waits for input return */
};

/* Sets `workers` (0: one per core) and `slots`. */
void pipeline_size(struct pipeline *pipeline, unsigned workers);
/* The error is that of the earliest item that failed, whatever the number of workers. */
bool pipeline_run(const struct pipeline *pipeline, ffu_error *error);

#endif
