/* PASS or FAIL, to be read from across a room. */
#ifndef FFUTOOL_STATION_VERDICT_H
#define FFUTOOL_STATION_VERDICT_H

#include "station/job.h"
#include "station/screen.h"

/* What to do about a task that has failed. */
const char *cure_for(const struct task *task);
/* Of a job that has ended. `keys` is the bottom row. Returns the key, as screen_show() does. */
int verdict_show(const struct job *job, const char *keys, int milliseconds);
/* All that it has to say, on a page that scrolls, until Esc or Enter. */
void verdict_show_details(const struct job *job);

#endif
