/* Runs one of the system's programs, without a shell. */
#ifndef BASE_TOOL_H
#define BASE_TOOL_H

#include "base/error.h"

/* Looks in PATH, then in the sbin folders. `package` is named when the tool is missing. */
bool tool_require(const char *name, const char *package, ffu_error *error);

struct tool_call {
    const char *const *argv; /* ends with NULL */
    int shared_fd;           /* if positive, the tool finds it open as TOOL_SHARED_PATH */
    int highest_good_status;
    const ffu_monitor *monitor;
    ffu_progress progress; /* repeated while it runs; a cancel stops the tool */
    char output[4096];     /* the end of what it printed */
};

#define TOOL_SHARED_PATH "/proc/self/fd/3"

bool tool_run(struct tool_call *call, ffu_error *error);

#endif
