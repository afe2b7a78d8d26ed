/* Runs one of the system's programs to its end. */
#ifndef BASE_TOOL_H
#define BASE_TOOL_H

#include "base/error.h"
#include "os/child.h"

struct tool_call {
    struct child_options child;
    int highest_good_status;
    bool is_checker; /* a higher status then means bad content, not an I/O error */
    const ffu_monitor *monitor;
    ffu_progress progress; /* repeated while it runs; a cancel stops the tool */
    int status;            /* its exit code, if it has exited */
    char output[4096];     /* the end of what it printed */
};

bool tool_run(struct tool_call *call, ffu_error *error);
/* The same, with the program and its arguments. */
#define tool_run_words(call, error, ...) \
    ((call)->child.argv = (const char *const[]){__VA_ARGS__, NULL}, tool_run(call, error))

#endif
