/* One pass over an image's payload, in file order, checked and decoded on all cores. */
#ifndef INSPECT_PAYLOAD_H
#define INSPECT_PAYLOAD_H

#include "base/buffer.h"
#include "base/ranges.h"
#include "format/batch.h"

struct payload_pace {
    ffu_progress progress;
    double read_seconds, check_seconds; /* summed over all threads */
};

struct payload_pass {
    ffu_image *image;
    unsigned threads;
    uint64_t skipped_stores;        /* bit n - 1 for store n; a pipe reads past them */
    const range_set *needed_blocks; /* optional, for a file: the only ones to read, by store */
    bool tolerate_damage;           /* hand damaged blocks on, marked, instead of failing */
    bool backwards; /* a file is read from its end, which leaves its start in the cache */
    struct payload_pace *pace; /* optional; is kept up to date for `tick` */
    const ffu_monitor *monitor;
    const char *phase; /* if set, progress through the payload is reported */

    /* Both are optional, and run on the caller's thread. `buffer` holds the batch's data. */
    void *context;
    bool (*take)(void *context, const struct batch *batch, struct buffer *buffer, ffu_error *error);
    bool (*tick)(void *context, ffu_error *error);
};

/* After a pass over a pipe, the stores' tables are known. */
bool payload_run(const struct payload_pass *pass, ffu_error *error);

#endif
