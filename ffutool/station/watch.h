/* Following a job: its question, its progress and its verdict. */
#ifndef FFUTOOL_STATION_WATCH_H
#define FFUTOOL_STATION_WATCH_H

#include "station/job.h"
#include "station/screen.h"

/* One row: the step, a bar, the speed and the time left. */
void draw_progress(struct area row, const struct task *task);

/*
 * Until the job ends. False if it was declined. With `rule`, a countdown says yes, provided that
 * the rule still means the job's disk.
 */
bool watch_job(struct job *job, const char *title, const struct rule *rule);
/* Until a key ends it. After a PASS, `after` comes by itself. Returns what is to follow. */
enum after watch_verdict(const struct job *job, enum after after);

#endif
