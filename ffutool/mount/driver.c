#include "mount/driver.h"

#include "mount/folder.h"
#include "mount/loop.h"
#include "show/output.h"

#include <errno.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

/* An image's programs and device files get no rights on this machine. */
#define MOUNT_FLAGS ((unsigned long)(MS_NOSUID | MS_NODEV | MS_NOATIME))

/*
 * ntfs-3g inherits permissions only with a map of users, though root needs no line in it. Its
 * default options would let every user in. With ignore_case, it would list names in lower case.
 */
#define USER_MAP "::S-1-5-21-1-1-1-10000\n"
#define NTFS_OPTIONS \
    "no_detach,no_def_opts,silent,nonempty,noatime,big_writes,norecover,posix_nlink,windows_names"

static bool is_kind(const struct driver_job *job, const char *start)
{
    return strncmp(job->file_system, start, strlen(start)) == 0;
}

/* An attempt that cannot succeed, but loads the module if there is one. */
static bool kernel_has_fat(const char *folder)
{
    return mount("/dev/null", folder, "vfat", MS_RDONLY, NULL) != 0 && errno != ENODEV;
}

bool driver_check(const struct driver_job *job, ffu_error *error)
{
    if (!is_kind(job, "ntfs") && !is_kind(job, "ext") && !is_kind(job, "fat"))
        set_error(error, FFU_ERR_REFUSED,
                  "--files shows NTFS, FAT and ext volumes, and this one is %s; without --files, "
                  "each partition is a file that another driver can open",
                  *job->file_system ? job->file_system : "of no known kind");
    else if (is_kind(job, "fat") && job->writable && !kernel_has_fat(job->folder))
        set_error(error, FFU_ERR_REFUSED,
                  "writing to a FAT volume's files takes the kernel's vfat driver, and this kernel "
                  "has none; 'ffutool edit' changes them without it");
    else
        return true;
    return false;
}

static bool start_and_await(const char *folder, const char *package, const char *const *argv,
                            struct program *driver, ffu_error *error)
{
    bool ok = program_start(driver, package, argv, error);
    while (ok && mount_state_of(folder) == NOT_MOUNTED)
        ok = program_has_ended(driver) ? program_fail(driver, error) : pause_briefly(2, error);
    struct stat status; /* which comes only when the driver is ready */
    return ok &&
           (stat(folder, &status) == 0 || fail_system(error, folder, "cannot read the volume"));
}

static bool mount_ntfs(const struct driver_job *job, struct program *driver, ffu_error *error)
{
    FILE *map = fopen(job->place->users, "we");
    bool is_written = map && fputs(USER_MAP, map) >= 0;
    if (!map || fclose(map) != 0 || !is_written)
        return fail_system(error, job->place->users, "cannot write it");
    char options[256];
    snprintf(options, sizeof options, NTFS_OPTIONS ",%s,inherit,usermapping=%s",
             job->writable ? "rw" : "ro", job->place->users);
    const char *argv[] = {"lowntfs-3g", "-o", options, job->place->volume, job->folder, NULL};
    return start_and_await(job->folder, "ntfs-3g", argv, driver, error);
}

static bool mount_ext(const struct driver_job *job, struct program *driver, ffu_error *error)
{
    const char *volume = job->place->volume, *options = job->writable ? "rw" : "ro,norecovery";
    const char *check[] = {"e2fsck", "-p", volume, NULL};
    /* Some builds mount on a folder with files only by an option that the others refuse. */
    const char *empty = job->place->empty;
    const char *argv[] = {"fuse2fs", volume, empty, "-f", "-s", "-o", options, NULL};
    /* fuse2fs keeps no journal, and would go on from stale maps of the free blocks. */
    return (!job->is_resumed || program_run("e2fsprogs", check, 1, error)) &&
           start_and_await(empty, "fuse2fs", argv, driver, error) &&
           ((mount(empty, job->folder, NULL, MS_BIND, NULL) == 0 &&
             umount2(empty, MNT_DETACH) == 0) ||
            fail_system(error, job->folder, "cannot mount here"));
}

static bool mount_fat(const struct driver_job *job, ffu_error *error)
{
    int loop = loop_attach(job->place->volume, job->writable, job->place->loop, error);
    if (loop < 0)
        return false;
    bool ok =
        mount(job->place->loop, job->folder, "vfat", MOUNT_FLAGS | (job->writable ? 0 : MS_RDONLY),
              "utf8,shortname=mixed,umask=077,quiet,flush") == 0 ||
        fail_system(error, job->folder, "the kernel cannot mount the FAT volume");
    close(loop);
    return ok;
}

/* FAT has no FUSE driver that is well kept. */
static bool copy_fat(const struct driver_job *job, ffu_error *error)
{
    const char *argv[] = {"mcopy", "-smnQ", "-i", job->place->volume, "::/", job->folder, NULL};
    if (mount(job->place->volume, job->folder, "tmpfs", MOUNT_FLAGS, "mode=700") != 0)
        return fail_system(error, job->folder, "cannot mount here");
    return program_run("mtools", argv, 0, error);
}

bool driver_mount(const struct driver_job *job, struct program *driver, ffu_error *error)
{
    bool ok = is_kind(job, "ntfs")          ? mount_ntfs(job, driver, error)
              : is_kind(job, "ext")         ? mount_ext(job, driver, error)
              : kernel_has_fat(job->folder) ? mount_fat(job, error)
                                            : copy_fat(job, error);
    if (ok && job->writable && mount_state_of(job->folder) != MOUNTED_WRITABLE) {
        set_error(error, FFU_ERR_REFUSED, "the volume's driver opens it only for reading");
        return false;
    }
    /* Not every driver passes these on to the kernel. */
    unsigned long flags = MS_REMOUNT | MS_BIND | MOUNT_FLAGS | (job->writable ? 0 : MS_RDONLY);
    return ok && (mount(NULL, job->folder, NULL, flags, NULL) == 0 ||
                  fail_system(error, job->folder, "cannot restrict the mount"));
}
