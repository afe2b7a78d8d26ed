#include "mount/claim.h"

#include "mount/program.h"
#include "os/clock.h"
#include "show/output.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

/* Beyond any image's end, because a lock on a Windows share keeps others from reading. */
#define CLAIMED_BYTE ((off_t)1 << 62)

static bool lock_alone(int fd)
{
    return flock(fd, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK;
}

static bool lock_shared(int fd)
{
    return flock(fd, LOCK_SH | LOCK_NB) == 0 || errno != EWOULDBLOCK;
}

/* A read-only file takes only a shared lock. So take that, and look for another. */
static bool lock_byte(int fd)
{
    struct flock own = {.l_type = F_RDLCK, .l_start = CLAIMED_BYTE, .l_len = 1}, other = own;
    other.l_type = F_WRLCK;
    if (fcntl(fd, F_OFD_SETLK, &own) != 0 || fcntl(fd, F_OFD_GETLK, &other) != 0 ||
        other.l_type == F_UNLCK)
        return true;
    own.l_type = F_UNLCK;
    fcntl(fd, F_OFD_SETLK, &own);
    return false;
}

static int claim(const char *path, int flags, bool (*lock)(int fd), double seconds,
                 const char *refusal, ffu_error *error)
{
    int fd = open(path, O_RDONLY | O_NONBLOCK | flags);
    bool ok = fd >= 0 || fail_system(error, path, "cannot open it");
    for (double end = seconds_now() + seconds; ok && !lock(fd);) {
        ok = seconds_now() < end;
        if (ok)
            ok = pause_briefly(2, error);
        else
            set_error(error, FFU_ERR_REFUSED, "%s: %s", path, refusal);
    }
    if (!ok)
        claim_release(&fd);
    return fd;
}

int claim_folder(const char *folder, bool is_shared, double seconds, ffu_error *error)
{
    return claim(folder, O_DIRECTORY, is_shared ? lock_shared : lock_alone, seconds,
                 "its mount is still in use: by another ffutool, by a file that was open at a "
                 "lazy unmount, or through a bind mount or a container; end that first",
                 error);
}

int claim_image(const char *path, double seconds, ffu_error *error)
{
    return claim(path, O_CLOEXEC, lock_byte, seconds,
                 "is mounted writable on another folder; unmount that first", error);
}

int claim_changes(const char *path, double seconds, ffu_error *error)
{
    return claim(path, O_CLOEXEC, lock_alone, seconds,
                 "is in use by a mount on another folder; unmount that first", error);
}

void claim_release(int *claim)
{
    if (*claim >= 0)
        close(*claim);
    *claim = -1;
}
