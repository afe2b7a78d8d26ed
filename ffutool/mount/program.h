/* A process that a mount starts, and that may outlive the command. */
#ifndef FFUTOOL_MOUNT_PROGRAM_H
#define FFUTOOL_MOUNT_PROGRAM_H

#include <ffu/common.h>

struct program {
    const char *name, *package;
    int pid;    /* 0: not running */
    int status; /* once it has ended; a signal counts as 128 and its number */
    char output[512];
    int log;
};

/* As fork(). The child is out of the terminal's reach, and keeps no working folder busy. */
int program_fork(struct program *program, const char *name, ffu_error *error);
bool program_start(struct program *program, const char *package, const char *const *argv,
                   ffu_error *error);
/* Starts it and waits. Ctrl-C ends it. */
bool program_run(const char *package, const char *const *argv, int highest_good_status,
                 ffu_error *error);
bool program_has_ended(struct program *program);
/* Whether it ends with 0. */
bool program_wait(struct program *program);
void program_signal(const struct program *program, int number);
/* Lets it run on. */
void program_release(struct program *program);
/* For one that has ended: false, with what it said, or that it is not installed. */
bool program_fail(const struct program *program, ffu_error *error);

/* Sleeps between two looks at something. False after Ctrl-C. */
bool pause_briefly(unsigned milliseconds, ffu_error *error);
/* False, with errno's words after the text. */
bool fail_system(ffu_error *error, const char *path, const char *what);

#endif
