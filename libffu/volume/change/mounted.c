/* NTFS and ext, through FUSE drivers, whose mounts nobody else sees. */
#include "base/bytes.h"
#include "base/monitor.h"
#include "base/private_mounts.h"
#include "os/mounts.h"
#include "os/thread.h"
#include "volume/change/files.h"
#include "volume/resize.h"

#include <stdio.h>

#define COPIED_BYTES MIB

/*
 * ntfs-3g inherits permissions as Windows does only if it has a map of users. Root is in every map,
 * as the Administrators, so this one's only line is never used.
 */
#define USER_MAP "::S-1-5-21-1-1-1-10000\n"
#define NTFS_OPTIONS "no_detach,big_writes,norecover,ignore_case,posix_nlink,windows_names"
/* In a folder that hands nothing down, this gives a file to the Administrators and the system. */
#define NTFS_MODE 0700U

struct mounting {
    struct volume_files *files;
    bool writes;
    files_work *work;
    void *context;
};

static bool is_ntfs(const struct volume_files *files)
{
    return volume_type_is_ntfs(files->job.type);
}

static bool require(const char *type, ffu_error *error)
{
    return (volume_type_is_ntfs(type) ? child_require("lowntfs-3g", "ntfs-3g", error)
                                      : child_require("fuse2fs", "fuse2fs", error) &&
                                            resize_require_tools(type, error)) &&
           private_mounts_check_available(error);
}

static bool start_driver(const struct mounting *mounting, struct child *driver, ffu_error *error)
{
    const struct volume_files *files = mounting->files;
    const char *access = mounting->writes ? "rw" : "ro";
    if (!is_ntfs(files)) {
        const char *argv[] = {"fuse2fs", files->job.device, files->top, "-f", "-s", "-o", access,
                              NULL};
        return child_start(driver, &(struct child_options){.argv = argv, .package = "fuse2fs"},
                           error);
    }
    char options[160];
    snprintf(options, sizeof options, NTFS_OPTIONS ",%s,inherit,usermapping=%s", access,
             child_file_path);
    const char *argv[] = {"lowntfs-3g", "-o", options, files->job.device, files->top, NULL};
    struct file *map = file_in_memory("a map of users", error);
    bool ok = map && file_write_at(map, USER_MAP, strlen(USER_MAP), 0, error) &&
              child_start(driver,
                          &(struct child_options){.argv = argv, .package = "ntfs-3g", .file = map},
                          error);
    file_close(map);
    return ok;
}

static bool fail_driver(const struct child *driver, const char *what, ffu_error *error)
{
    error_set(error, FFU_ERR_IO, "%s %s", driver->program, what);
    child_explain(driver, error);
    return false;
}

static bool await_mount(const struct volume_files *files, struct child *driver, ffu_error *error)
{
    while (!mount_is_present(files->top)) {
        if (child_has_ended(driver))
            return fail_driver(driver, "cannot open the volume", error);
        if (!monitor_progress(files->job.monitor, files->job.progress, error))
            return false;
        sleep_milliseconds(1);
    }
    return true;
}

static bool mount_and_work(void *context, const char *folder, const ffu_monitor *monitor,
                           ffu_error *error)
{
    const struct mounting *mounting = context;
    struct volume_files *files = mounting->files;
    struct child driver = {0};
    files->job.monitor = monitor;
    snprintf(files->top, sizeof files->top, "%s/files", folder);
    bool ok = folder_make(files->top, error) && start_driver(mounting, &driver, error) &&
              await_mount(files, &driver, error) &&
              mounting->work(files, mounting->context, error) && mount_remove(files->top, error) &&
              (child_wait(&driver) || fail_driver(&driver, "has failed", error));
    child_kill(&driver);
    return ok;
}

static bool run(struct volume_files *files, bool writes, files_work *work, void *context,
                ffu_error *error)
{
    struct mounting mounting = {files, writes, work, context};
    return private_mounts_run(mount_and_work, &mounting, files->job.monitor, files->job.progress,
                              error);
}

/* A link in the volume would be followed on this machine, and could lead anywhere. */
static bool locate(const struct volume_files *files, const char *path, char place[PATH_BYTES],
                   ffu_error *error)
{
    size_t top = strlen(files->top);
    if (snprintf(place, PATH_BYTES, "%s%s", files->top, path) >= PATH_BYTES)
        return fail(error, FFU_ERR_REFUSED, "is too long");
    for (char *end = place + top; (end = strchr(end + 1, '/')) != NULL; *end = '/') {
        *end = '\0';
        if (path_is_link(place))
            return fail(error, FFU_ERR_REFUSED, "%s is " LINK_ADVICE, place + top);
    }
    return true;
}

static bool look(struct volume_files *files, const char *path, enum entry_kind *kind,
                 ffu_error *error)
{
    char place[PATH_BYTES];
    if (!locate(files, path, place, error))
        return false;
    *kind = ENTRY_LINK;
    if (!path_is_link(place)) {
        enum file_kind found = path_kind(place);
        *kind = found == KIND_NONE ? ENTRY_NONE : found == KIND_FOLDER ? ENTRY_FOLDER : ENTRY_FILE;
    }
    return true;
}

static unsigned mode_of(const struct volume_files *files, const struct change *change)
{
    return is_ntfs(files) ? NTFS_MODE : change->mode;
}

static bool make_folder(struct volume_files *files, const struct change *change, ffu_error *error)
{
    char place[PATH_BYTES];
    return locate(files, change->path, place, error) &&
           mounted_make_folder(place, mode_of(files, change), error);
}

static bool put(struct volume_files *files, const struct change *change, const struct file *source,
                bool replaces, ffu_error *error)
{
    (void)replaces;
    char place[PATH_BYTES];
    uint64_t size = file_length(source);
    uint8_t *data = locate(files, change->path, place, error)
                        ? allocate(1, (size_t)min_u64(COPIED_BYTES, size), error)
                        : NULL;
    struct file *copy = data ? mounted_create(place, mode_of(files, change), error) : NULL;
    bool ok = copy;
    for (uint64_t at = 0; ok && at < size; at += COPIED_BYTES) {
        size_t length = (size_t)min_u64(COPIED_BYTES, size - at);
        ok = monitor_progress(files->job.monitor, files->job.progress, error) &&
             file_read_at(source, data, length, at, error) &&
             file_write_at(copy, data, length, at, error);
    }
    ok = ok && mounted_copy_date(copy, source, error);
    file_close(copy);
    free(data);
    return ok;
}

static struct file *get(struct volume_files *files, const char *path, ffu_error *error)
{
    char place[PATH_BYTES];
    return locate(files, path, place, error) ? file_open(place, error) : NULL;
}

static bool remove_entry(struct volume_files *files, const char *path, ffu_error *error)
{
    char place[PATH_BYTES];
    return locate(files, path, place, error) && mounted_remove(place, error);
}

const struct files_ops mounted_files = {require, run, look, make_folder, put, get, remove_entry};
