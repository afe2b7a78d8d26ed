#include "mount/program.h"

#include "os/process.h"
#include "show/output.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define NOT_INSTALLED 127

bool fail_system(ffu_error *error, const char *path, const char *what)
{
    set_error(error, FFU_ERR_IO, "%s: %s: %s", path, what, strerror(errno));
    return false;
}

bool pause_briefly(unsigned milliseconds, ffu_error *error)
{
    nanosleep(&(struct timespec){.tv_nsec = (long)milliseconds * 1000000}, NULL);
    if (!was_interrupted())
        return true;
    set_error(error, FFU_ERR_CANCELLED, "interrupted");
    return false;
}

int program_fork(struct program *program, const char *name, ffu_error *error)
{
    int log = memfd_create("ffutool", MFD_CLOEXEC);
    /* Our own handler must not swallow a request to end that is meant for the child. */
    sigset_t held, usual;
    sigemptyset(&held);
    sigaddset(&held, SIGTERM);
    sigprocmask(SIG_BLOCK, &held, &usual);
    pid_t pid = log < 0 ? -1 : fork();
    if (pid == 0 && (signal(SIGTERM, SIG_DFL) == SIG_ERR || setsid() < 0 || chdir("/") != 0))
        _exit(EXIT_FAILURE);
    sigprocmask(SIG_SETMASK, &usual, NULL);
    *program = (struct program){.name = name, .pid = pid > 0 ? pid : 0, .log = log};
    if (pid < 0)
        fail_system(error, name, "cannot start");
    if (pid < 0 && log >= 0)
        close(log);
    return pid;
}

static _Noreturn void become(const char *const *argv, int log)
{
    /* A user's PATH often lacks the folders that hold file-system tools. */
    char *folders;
    const char *given = getenv("PATH");
    int nothing = open("/dev/null", O_RDONLY | O_CLOEXEC);
    if (asprintf(&folders, "%s:/usr/sbin:/sbin", given ? given : "/usr/bin:/bin") > 0 &&
        setenv("PATH", folders, true) == 0 && setenv("LC_ALL", "C.UTF-8", true) == 0 &&
        nothing >= 0 && dup2(nothing, STDIN_FILENO) >= 0 && dup2(log, STDOUT_FILENO) >= 0 &&
        dup2(log, STDERR_FILENO) >= 0)
        execvp(argv[0], (char *const *)argv);
    int cause = errno;
    dprintf(log, "%s", strerror(cause));
    _exit(cause == ENOENT ? NOT_INSTALLED : NOT_INSTALLED - 1);
}

bool program_start(struct program *program, const char *package, const char *const *argv,
                   ffu_error *error)
{
    pid_t pid = program_fork(program, argv[0], error);
    if (pid == 0)
        become(argv, program->log);
    program->package = package;
    return pid > 0;
}

void program_release(struct program *program)
{
    if (program->pid)
        close(program->log);
    program->pid = 0;
}

static void keep_last_words(struct program *program)
{
    char *text = program->output;
    off_t room = sizeof program->output - 1, end = lseek(program->log, 0, SEEK_END);
    ssize_t length = pread(program->log, text, (size_t)room, end > room ? end - room : 0);
    while (length > 0 && text[length - 1] == '\n')
        length--;
    text[length > 0 ? length : 0] = '\0';
    while ((text = strchr(text, '\n')) != NULL)
        *text = ' ';
}

static bool reap(struct program *program, int flags)
{
    while (program->pid) {
        int status = 0;
        pid_t ended = waitpid(program->pid, &status, flags);
        if (ended == 0)
            return false;
        if (ended < 0 && errno == EINTR)
            continue;
        program->status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
        keep_last_words(program);
        program_release(program);
    }
    return true;
}

bool program_has_ended(struct program *program)
{
    return reap(program, WNOHANG);
}

bool program_wait(struct program *program)
{
    return reap(program, 0) && program->status == 0;
}

void program_signal(const struct program *program, int number)
{
    if (program->pid)
        kill(program->pid, number);
}

bool program_fail(const struct program *program, ffu_error *error)
{
    if (program->status == NOT_INSTALLED)
        set_error(error, FFU_ERR_REFUSED,
                  "%s is needed and is not installed; it is in the package %s", program->name,
                  program->package);
    else
        set_error(error, FFU_ERR_IO, "%s has ended with status %d%s%s", program->name,
                  program->status, *program->output ? ": " : "", program->output);
    return false;
}

bool program_run(const char *package, const char *const *argv, int highest_good_status,
                 ffu_error *error)
{
    struct program program;
    bool ok = program_start(&program, package, argv, error);
    while (ok && !program_has_ended(&program))
        ok = pause_briefly(2, error);
    program_signal(&program, SIGTERM);
    program_wait(&program);
    return ok && (program.status <= highest_good_status || program_fail(&program, error));
}
