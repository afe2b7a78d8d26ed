#include "os/mounts.h"

#include "os/linux/system.h"

#include <fcntl.h>
#include <ftw.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <unistd.h>

#define OPEN_FOLDERS 16

bool mounts_make_private(char folder[PATH_BYTES], ffu_error *error)
{
    if (unshare(CLONE_NEWNS) != 0)
        return fail(error, FFU_ERR_REFUSED,
                    "changing a volume's files takes root, with the right to mount (%s); use sudo",
                    strerror(errno));
    if (access("/dev/fuse", R_OK | W_OK) != 0)
        return fail(error, FFU_ERR_REFUSED,
                    "changing a volume's files takes /dev/fuse (%s); run 'modprobe fuse'",
                    strerror(errno));
    umask(0); /* which is this thread's own by now */
    /* In a chroot, the root may be no mount. Then what is mounted here may show outside. */
    if (mount("", "/", "", MS_REC | MS_SLAVE, NULL) != 0 && errno != EINVAL)
        return fail_errno(error, "cannot keep mounts private");
    if (!make_private_folder(folder, error))
        return false;
    if (mount("ffutool", folder, "tmpfs", MS_NOSUID | MS_NODEV, "mode=700") == 0)
        return true;
    error_set_errno(error, errno, "%s: cannot mount here", folder);
    rmdir(folder);
    return false;
}

void mounts_end(const char *folder)
{
    umount2(folder, MNT_DETACH);
    rmdir(folder);
}

bool mount_is_present(const char *path)
{
    char folder[PATH_BYTES];
    struct stat own, above;
    path_folder(path, folder);
    return stat(path, &own) == 0 && stat(folder, &above) == 0 && own.st_dev != above.st_dev;
}

bool mount_remove(const char *path, ffu_error *error)
{
    return umount2(path, MNT_DETACH) == 0 || fail_errno(error, "cannot unmount it");
}

bool mounted_make_folder(const char *path, unsigned mode, ffu_error *error)
{
    return mkdir(path, mode) == 0 || fail_errno(error, "cannot make it");
}

struct file *mounted_create(const char *path, unsigned mode, ffu_error *error)
{
    struct stat old;
    bool replaces = lstat(path, &old) == 0 && S_ISREG(old.st_mode);
    /* In place, it keeps its access list and its labels too. */
    bool in_place = replaces && old.st_nlink == 1;
    int fd = -1;
    if (in_place || unlink(path) == 0 || errno == ENOENT)
        fd = raise_fd(open(path, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, mode));
    struct stat made;
    bool ok = fd >= 0 && fstat(fd, &made) == 0;
    /* Only ext has owners here. On NTFS, every file shows the same ones. */
    if (ok && replaces && (made.st_uid != old.st_uid || made.st_gid != old.st_gid))
        ok = fchown(fd, old.st_uid, old.st_gid) == 0;
    if (ok && replaces && made.st_mode != old.st_mode)
        ok = fchmod(fd, old.st_mode & ~(mode_t)S_IFMT) == 0;
    if (ok)
        return file_of_fd(fd, "its copy", error);
    error_set_errno(error, errno, "cannot create it");
    if (fd >= 0)
        close(fd);
    return NULL;
}

bool mounted_copy_date(const struct file *file, const struct file *from, ffu_error *error)
{
    struct stat status;
    return (fstat(from->fd, &status) == 0 &&
            futimens(file->fd, (struct timespec[]){status.st_mtim, status.st_mtim}) == 0) ||
           fail_errno(error, "cannot set its date");
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

bool mounted_remove(const char *path, ffu_error *error)
{
    return nftw(path, remove_entry, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS) == 0 ||
           fail_errno(error, "cannot delete it");
}
