#include "os/child.h"

#include "os/linux/system.h"

#include <endian.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

const char child_file_path[] = "/proc/self/fd/4";

enum {
    LISTENER_FD = 3,
    FILE_FD = 4,
};

static bool find_in(const char *folders, const char *program, char path[PATH_MAX])
{
    while (*folders) {
        int length = (int)strcspn(folders, ":");
        struct stat status;
        snprintf(path, PATH_MAX, "%.*s/%s", length, folders, program);
        if (length && access(path, X_OK) == 0 && stat(path, &status) == 0 &&
            S_ISREG(status.st_mode))
            return true;
        folders += length + (folders[length] == ':');
    }
    return false;
}

/* A user's PATH often lacks the folders that hold file-system tools. */
static bool find_program(const char *program, const char *package, char path[PATH_MAX],
                         ffu_error *error)
{
    const char *folders = getenv("PATH");
    return find_in(folders ? folders : "/usr/bin:/bin", program, path) ||
           find_in("/usr/sbin:/sbin", program, path) ||
           fail(error, FFU_ERR_REFUSED,
                "%s is needed and is not installed; it is in the package %s", program, package);
}

bool child_require(const char *program, const char *package, ffu_error *error)
{
    char path[PATH_MAX];
    struct sigaction action;
    sigaction(SIGCHLD, NULL, &action);
    if (action.sa_handler == SIG_IGN || action.sa_flags & SA_NOCLDWAIT)
        return fail(error, FFU_ERR_REFUSED,
                    "SIGCHLD is ignored, which would hide a failure of %s; restore its default",
                    program);
    return find_program(program, package, path, error);
}

static bool forbid_sockets(void)
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
#ifdef __NR_socketcall /* libc may pass all socket calls through this; 1 is socket() */
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, __NR_socketcall, 0, 2),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS,
                 offsetof(struct seccomp_data, args) + (BYTE_ORDER == BIG_ENDIAN ? 4 : 0)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 1, 1, 2),
#endif
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, __NR_socket, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EACCES),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof steps / sizeof *steps, steps};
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
static _Noreturn void become(const char *path, const struct child_options *options, int log,
                             int listener, int report)
{
    char own_pid[] = "LISTEN_PID=0000000000";
    char *digit = own_pid + sizeof own_pid - 1;
    for (pid_t pid = getpid(); pid; pid /= 10)
        *--digit = (char)('0' + pid % 10);
    char *environment[] = {"LC_ALL=C.UTF-8", "PATH=/usr/sbin:/usr/bin:/sbin:/bin",
                           listener >= 0 ? own_pid : NULL, "LISTEN_FDS=1", NULL};

    sigset_t none;
    sigemptyset(&none);
    report = fcntl(report, F_DUPFD_CLOEXEC, FILE_FD + 1);
    int nothing = open("/dev/null", O_RDONLY | O_CLOEXEC);
    int sources[] = {
        nothing, log,
        log, [LISTENER_FD] = listener, [FILE_FD] = options->file ? options->file->fd : -1};
    /* A group of its own: Ctrl-C is for the caller, which then stops the child. */
    if (nothing >= 0 && setpgid(0, 0) == 0 && prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 &&
        sigprocmask(SIG_SETMASK, &none, NULL) == 0 && signal(SIGTERM, SIG_DFL) != SIG_ERR &&
        place_descriptors(sources) && (!options->no_sockets || forbid_sockets()))
        execve(path, (char *const *)options->argv, environment);
    int number = errno;
    _exit(write(report, &number, sizeof number) < 0 ? 126 : 127);
}

static bool start(struct child *child, const struct child_options *options, int listener,
                  ffu_error *error)
{
    char path[PATH_MAX];
    *child = (struct child){.program = options->argv[0]};
    if (!find_program(child->program, options->package, path, error))
        return false;
    child->log = file_in_memory(child->program, error);
    if (!child->log)
        return false;
    int report[2];
    if (pipe2(report, O_CLOEXEC) != 0)
        return fail_errno(error, "cannot run %s", path);
    pid_t pid = fork();
    if (pid == 0)
        become(path, options, child->log->fd, listener, report[1]);
    int number = pid < 0 ? errno : 0;
    close(report[1]);
    child->process = pid < 0 ? 0 : (uint64_t)pid;
    while (read(report[0], &number, sizeof number) < 0 && errno == EINTR)
        continue;
    close(report[0]);
    errno = number;
    return number == 0 || fail_errno(error, "cannot run %s", path);
}

bool child_start(struct child *child, const struct child_options *options, ffu_error *error)
{
    return start(child, options, -1, error);
}

static struct file *open_socket(ffu_error *error)
{
    return file_of_fd(raise_fd(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)), "a socket", error);
}

static bool connect_all(const struct file *listener, const struct sockaddr_un *address,
                        struct file **connections, size_t count, ffu_error *error)
{
    const struct sockaddr *name = (const struct sockaddr *)address;
    if (bind(listener->fd, name, sizeof *address) != 0 || listen(listener->fd, (int)count) != 0)
        return fail_errno(error, "cannot make the socket %s", address->sun_path);
    for (size_t i = 0; i < count; i++) {
        connections[i] = open_socket(error);
        if (!connections[i])
            return false;
        if (connect(connections[i]->fd, name, sizeof *address) != 0)
            return fail_errno(error, "cannot connect to the socket %s", address->sun_path);
    }
    return true;
}

bool child_start_server(struct child *child, const struct child_options *options,
                        struct file **connections, size_t count, ffu_error *error)
{
    char folder[PRIVATE_FOLDER_BYTES];
    if (!make_private_folder(folder, error))
        return false;
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s/socket", folder);
    struct file *listener = open_socket(error);
    bool ok = listener && connect_all(listener, &address, connections, count, error);
    /* The name is gone before the server starts, so nobody else can reach it. */
    unlink(address.sun_path);
    rmdir(folder);
    ok = ok && start(child, options, listener->fd, error);
    /* Only the server holds it from here on, so the connections break if it gives up. */
    file_close(listener);
    return ok;
}

/* ECHILD means that somebody else has taken the status. Its number may then be another's. */
static bool reap(struct child *child, int flags)
{
    while (child->process) {
        int status;
        pid_t ended = waitpid((pid_t)child->process, &status, flags);
        if (ended == 0)
            return false;
        if (ended > 0) {
            child->end = WIFEXITED(status) ? CHILD_EXITED : CHILD_KILLED;
            child->code = WIFEXITED(status) ? WEXITSTATUS(status) : WTERMSIG(status);
        }
        if (ended > 0 || errno != EINTR)
            child->process = 0;
    }
    return true;
}

bool child_has_ended(struct child *child)
{
    return reap(child, WNOHANG);
}

bool child_wait(struct child *child)
{
    return reap(child, 0) && child->end == CHILD_EXITED && child->code == 0;
}

struct open_file_search {
    char folder[40];
    struct storage file;
};

static bool is_the_file(void *context, const char *name)
{
    const struct open_file_search *search = context;
    char path[PATH_BYTES];
    snprintf(path, sizeof path, "%s/%s", search->folder, name);
    return storage_overlaps_path(search->file, path);
}

bool child_has_open(const struct child *child, struct storage file)
{
    struct open_file_search search = {.file = file};
    snprintf(search.folder, sizeof search.folder, "/proc/%" PRIu64 "/fd", child->process);
    return folder_any(search.folder, is_the_file, &search);
}

size_t child_output(const struct child *child, char *text, size_t size)
{
    struct stat status;
    size_t length = 0;
    if (child->log && fstat(child->log->fd, &status) == 0) {
        uint64_t end = (uint64_t)status.st_size;
        length = read_fd_at(child->log->fd, text, size - 1, end < size ? 0 : end - (size - 1));
    }
    while (length && text[length - 1] == '\n')
        length--;
    text[length] = '\0';
    return length;
}

bool child_explain(const struct child *child, ffu_error *error)
{
    char text[600];
    size_t length = child_output(child, text, sizeof text);
    for (size_t i = 0; i < length; i++)
        if ((unsigned char)text[i] < ' ')
            text[i] = ' ';
    if (length)
        error_append(error, " (%s)", text);
    return length > 0;
}

static void end_by(struct child *child, int signal_number)
{
    if (!child_has_ended(child))
        kill((pid_t)child->process, signal_number);
    child_wait(child);
    file_close(child->log);
    *child = (struct child){0};
}

void child_stop(struct child *child)
{
    end_by(child, SIGTERM);
}

void child_kill(struct child *child)
{
    end_by(child, SIGKILL);
}

bool child_alias_make(const char *name, char path[PATH_BYTES], ffu_error *error)
{
    char folder[PRIVATE_FOLDER_BYTES];
    if (!make_private_folder(folder, error))
        return false;
    snprintf(path, PATH_BYTES, "%s/%s", folder, name);
    if (symlink(child_file_path, path) == 0)
        return true;
    error_set_errno(error, errno, "cannot make %s", path);
    rmdir(folder);
    return false;
}

void child_alias_remove(const char *path)
{
    char folder[PATH_BYTES];
    path_folder(path, folder);
    unlink(path);
    rmdir(folder);
}
