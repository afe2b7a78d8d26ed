#include "disk/child.h"

#include "base/bytes.h"

#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    LISTENER_FD = 3,
    FILE_FD = 4,
};

/* A backing file's name may be a URL, and qemu would fetch it. */
static bool forbid_sockets(void)
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
#ifdef __NR_socketcall /* here libc may pass every socket call through one; refuse the first kind \
                        */
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, __NR_socketcall, 0, 2),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS,
                 offsetof(struct seccomp_data, args) + (BYTE_ORDER == BIG_ENDIAN ? 4 : 0)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 1, 1, 2),
#endif
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, __NR_socket, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EACCES),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {COUNT_OF(steps), steps};
    return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
           prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
}

/* Puts sources[i] on descriptor i, by way of numbers that are out of the way. */
static bool place_descriptors(int sources[FILE_FD + 1])
{
    for (int i = 0; i <= FILE_FD; i++)
        if (sources[i] >= 0 && (sources[i] = fcntl(sources[i], F_DUPFD_CLOEXEC, FILE_FD + 1)) < 0)
            return false;
    for (int i = 0; i <= FILE_FD; i++)
        if (sources[i] >= 0 && dup2(sources[i], i) < 0)
            return false;
    return true;
}

/* Between fork and exec, so nothing here may allocate or lock. Tells `report` why it failed. */
static _Noreturn void become(const char *const argv[], int log, int listener, int file, int report)
{
    char own_pid[] = "LISTEN_PID=0000000000";
    char *digit = own_pid + sizeof own_pid - 1;
    for (pid_t pid = getpid(); pid; pid /= 10)
        *--digit = (char)('0' + pid % 10);
    char *environment[] = {listener >= 0 ? own_pid : NULL, "LISTEN_FDS=1", NULL};

    sigset_t none;
    sigemptyset(&none);
    report = fcntl(report, F_DUPFD_CLOEXEC, FILE_FD + 1);
    int sources[] = {log, log, log, [LISTENER_FD] = listener, [FILE_FD] = file};
    /* A group of its own: Ctrl-C is for the caller, which then stops the child. */
    if (setpgid(0, 0) == 0 && sigprocmask(SIG_SETMASK, &none, NULL) == 0 &&
        place_descriptors(sources) && forbid_sockets())
        execvpe(argv[0], (char *const *)argv, environment);
    int number = errno;
    _exit(write(report, &number, sizeof number) < 0 ? 126 : 127);
}

bool child_start(struct child *child, const char *const argv[], int listener, int file,
                 ffu_error *error)
{
    *child = (struct child){.program = argv[0], .log = memfd_create("log", MFD_CLOEXEC)};
    int report[2];
    if (child->log < 0 || pipe2(report, O_CLOEXEC) != 0)
        return fail_errno(error, "cannot run %s", argv[0]);
    pid_t pid = fork();
    if (pid == 0)
        become(argv, child->log, listener, file, report[1]);
    int number = pid < 0 ? errno : 0;
    close(report[1]);
    child->pid = pid < 0 ? 0 : pid;
    while (read(report[0], &number, sizeof number) < 0 && errno == EINTR)
        continue;
    close(report[0]);
    if (number == ENOENT)
        return fail(error, FFU_ERR_REFUSED,
                    "virtual disks need %s, which is not installed; it comes with qemu-utils or "
                    "qemu-img",
                    argv[0]);
    errno = number;
    return number == 0 || fail_errno(error, "cannot run %s", argv[0]);
}

bool child_wait(struct child *child)
{
    int status = -1;
    while (child->pid && waitpid(child->pid, &status, 0) < 0) {
        if (errno == ECHILD)
            status = 0; /* the caller ignores SIGCHLD, so the status is gone */
        if (errno != EINTR)
            break;
    }
    child->pid = 0;
    return status == 0;
}

bool child_explain(const struct child *child, ffu_error *error)
{
    char text[600];
    ssize_t length = pread(child->log, text, sizeof text - 1, 0);
    while (length > 0 && text[length - 1] == '\n')
        length--;
    if (length <= 0)
        return false;
    for (ssize_t i = 0; i < length; i++)
        if ((unsigned char)text[i] < ' ')
            text[i] = ' ';
    error_append(error, " (%.*s)", (int)length, text);
    return true;
}

void child_stop(struct child *child)
{
    if (child->pid)
        kill(child->pid, SIGKILL);
    child_wait(child);
    if (child->program && child->log >= 0)
        close(child->log);
    *child = (struct child){0};
}
