/*
 * Work that runs in a process of its own, so that the screen stays alive whatever a disk does, and
 * so that each stick on a hub has its own. The two processes share the job's memory.
 */
#ifndef FFUTOOL_STATION_JOB_H
#define FFUTOOL_STATION_JOB_H

#include "mount/program.h"
#include "station/images.h"

#include <stdatomic.h>

#define MAX_JOB_DISKS 32

/* A disk of the job, or its image if it has none. */
struct task {
    struct disk disk;
    char phase[16];
    uint64_t done, total;
    double since; /* the start of the phase */
    bool is_finished, is_touched, has_wrong_bytes;
    char result[1024]; /* what was done, or else why not */
    ffu_code code;
};

enum answer {
    ANSWER_NOT_NEEDED,
    ANSWER_AWAITED,
    ANSWER_YES,
    ANSWER_NO,
};

struct job {
    const struct station *station;
    struct offer image;
    /* Then it is asked about first. A duplicate goes into another machine, and starts unasked. */
    bool is_for_this_machine;
    bool grows; /* though the settings do not say so */
    struct task tasks[MAX_JOB_DISKS];
    size_t task_count;

    atomic_int answer;
    atomic_bool is_cancelled;
    bool is_confirmed; /* by a person, and not by a countdown */
    bool could_grow, is_wanted_grown;
    char plan[32768];
    char doubt[256]; /* why nobody but a person may say yes, or "" */
    char warnings[4096];

    struct program process;
};

/* Runs in the job's process. A task that it does not finish gets `error`. */
typedef void job_work(struct job *job, const ffu_monitor *monitor, ffu_error *error);

/* With a task for each disk, or one without a disk. NULL without memory. */
struct job *job_new(const struct station *station, const struct offer *image,
                    const struct disk *disks, size_t count);
void job_start(struct job *job, job_work *work);
/* Once it has, all tasks are finished. */
bool job_has_ended(struct job *job);
bool job_has_passed(const struct job *job);
void job_free(struct job *job);

/* The rest is for the job's process. This waits for the answer to `plan`. */
bool job_ask(struct job *job);
/* `context` is the job. */
void job_warn(void *context, const char *message);
void task_fail(struct task *task, const ffu_error *error);

#endif
