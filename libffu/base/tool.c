#include "base/tool.h"

#include "base/monitor.h"
#include "base/vec.h"

#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static bool find_in(const char *folders, const char *name, char path[PATH_MAX])
{
    while (folders && *folders) {
        int length = (int)strcspn(folders, ":");
        snprintf(path, PATH_MAX, "%.*s/%s", length, folders, name);
        if (length && access(path, X_OK) == 0)
            return true;
        folders += length + (folders[length] == ':');
    }
    return false;
}

/* A user's PATH often lacks the folders that hold file-system tools. */
static bool find_tool(const char *name, char path[PATH_MAX])
{
    return find_in(getenv("PATH"), name, path) || find_in("/usr/sbin:/sbin", name, path);
}

bool tool_require(const char *name, const char *package, ffu_error *error)
{
    char path[PATH_MAX];
    return find_tool(name, path) ||
           fail(error, FFU_ERR_REFUSED,
                "%s is needed and is not installed; it is in the package %s", name, package);
}

static int spawn(const struct tool_call *call, const char *path, int output, pid_t *child)
{
    static char *const environment[] = {"LC_ALL=C", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", NULL};
    posix_spawn_file_actions_t actions;
    int failure = posix_spawn_file_actions_init(&actions);
    if (failure)
        return failure;
    const int copies[][2] = {{output, 1}, {output, 2}, {call->shared_fd, 3}};
    for (int i = 0; !failure && i < (call->shared_fd > 0 ? 3 : 2); i++)
        failure = posix_spawn_file_actions_adddup2(&actions, copies[i][0], copies[i][1]);
    if (!failure)
        failure = posix_spawn_file_actions_addopen(&actions, 0, "/dev/null", O_RDONLY, 0);
    if (!failure)
        failure = posix_spawn(child, path, &actions, NULL, (char *const *)call->argv, environment);
    posix_spawn_file_actions_destroy(&actions);
    return failure;
}

static bool collect_output(struct tool_call *call, int fd, ffu_error *error)
{
    const size_t size = sizeof call->output;
    for (size_t used = 0; monitor_progress(call->monitor, call->progress, error);) {
        if (poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, 100) <= 0)
            continue;
        if (used > size / 4 * 3) {
            memmove(call->output, call->output + used - size / 2, size / 2);
            used = size / 2;
        }
        ssize_t got = read(fd, call->output + used, size - 1 - used);
        used += got > 0 ? (size_t)got : 0;
        call->output[used] = '\0';
        if (got == 0 || (got < 0 && errno != EINTR))
            return true;
    }
    return false;
}

static bool explain_failure(struct tool_call *call, int status, ffu_error *error)
{
    for (char *at = call->output; *at; at++)
        if (*at == '\n' || *at == '\r')
            *at = ' ';
    size_t length = strlen(call->output), shown = length < 500 ? length : 500;
    return fail(error, FFU_ERR_IO, "%s failed (%s %d): %s", call->argv[0],
                WIFEXITED(status) ? "exit code" : "signal",
                WIFEXITED(status) ? WEXITSTATUS(status) : WTERMSIG(status),
                call->output + length - shown);
}

bool tool_run(struct tool_call *call, ffu_error *error)
{
    char path[PATH_MAX];
    int ends[2], status = 0;
    pid_t child = 0;
    call->output[0] = '\0';
    if (!find_tool(call->argv[0], path))
        return fail(error, FFU_ERR_REFUSED, "%s is needed and is not installed", call->argv[0]);
    if (pipe2(ends, O_CLOEXEC) != 0)
        return fail_errno(error, "cannot run %s", path);
    errno = spawn(call, path, ends[1], &child);
    bool started = errno == 0 || fail_errno(error, "cannot run %s", path);
    close(ends[1]);
    bool ok = started && collect_output(call, ends[0], error);
    close(ends[0]);
    if (!started)
        return false;
    if (!ok)
        kill(child, SIGTERM);
    while (waitpid(child, &status, 0) < 0)
        if (errno != EINTR)
            return fail_errno(error, "cannot learn how %s ended", path);
    return ok && ((WIFEXITED(status) && WEXITSTATUS(status) <= call->highest_good_status) ||
                  explain_failure(call, status, error));
}
