/* A helper program. It runs without a shell, and cannot open a socket. */
#ifndef DISK_CHILD_H
#define DISK_CHILD_H

#include "base/error.h"

#include <sys/types.h>

/* How a child names the file that it was handed. */
#define CHILD_FILE_PATH "/proc/self/fd/4"

/* A zeroed one may be stopped. */
struct child {
    const char *program;
    pid_t pid; /* 0 once it has been waited for */
    int log;   /* what it prints */
};

/* `listener` is handed over by socket activation, and `file` as CHILD_FILE_PATH. Each may be -1. */
bool child_start(struct child *child, const char *const argv[], int listener, int file,
                 ffu_error *error);
/* Whether it ended with status 0. */
bool child_wait(struct child *child);
/* Appends what it has printed to the message. False if that is nothing. */
bool child_explain(const struct child *child, ffu_error *error);
/* Kills it if it still runs. */
void child_stop(struct child *child);

#endif
