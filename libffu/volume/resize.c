#include "volume/resize.h"

#include "base/bytes.h"
#include "base/io.h"
#include "base/monitor.h"
#include "base/tool.h"
#include "volume/ntfs_resized.h"

#include <stdio.h>
#include <stdlib.h>

/* A volume that is quite full cannot be grown again, or even mounted for writing. */
#define SPARE_BYTES (32 * MIB)
#define SPARE_FRACTION 50
#define E2FSCK_ERRORS_LEFT 4

static const char *package_of(const char *type)
{
    return volume_type_is_ntfs(type) ? "ntfs-3g" : "e2fsprogs";
}

bool resize_require_tools(const char *type, ffu_error *error)
{
    if (volume_type_is_ntfs(type))
        return child_require("ntfsresize", package_of(type), error);
    return child_require("e2fsck", package_of(type), error) &&
           child_require("resize2fs", package_of(type), error);
}

static bool run(struct tool_call *call, const char *const *argv, ffu_error *error)
{
    call->child.argv = argv;
    /* 1: it mended something */
    call->highest_good_status = !call->is_checker && strcmp(argv[0], "e2fsck") == 0;
    return tool_run(call, error);
}

#define RUN(call, error, ...) run(call, (const char *const[]){__VA_ARGS__, NULL}, error)
/* Clusters that were retired on the captured disk say nothing against this one. */
#define NTFSRESIZE(call, error, ...) \
    RUN(call, error, "ntfsresize", "--bad-sectors", "--no-progress-bar", __VA_ARGS__)

/* Windows works with these, and chkdsk may leave them. The tool calls the volume inconsistent. */
static bool has_leaked_clusters(const struct tool_call *call)
{
    return strstr(call->output, "extra cluster in $Bitmap") &&
           !strstr(call->output, "missing cluster in $Bitmap");
}

#define LEAKED_CLUSTERS \
    "ntfsresize declines it, as it has clusters that are marked as used and belong to no file; "

static bool grow_ntfs(struct tool_call *call, const struct file *device, ffu_error *error)
{
    uint16_t flags;
    if (!ntfs_get_flags(device, &flags, error))
        return false;
    if (NTFSRESIZE(call, error, "--force", file_name(device)))
        return ntfs_add_flags(device, flags, error);
    if (call->status && has_leaked_clusters(call))
        error_set(error, FFU_ERR_IO,
                  LEAKED_CLUSTERS "in Windows, run 'chkdsk /f', and then "
                                  "'extend filesystem' in diskpart");
    return false;
}

bool resize_prepare_ext(const char *type, const struct file *device, const ffu_monitor *monitor,
                        const char *target, ffu_error *error)
{
    struct tool_call call = {
        .child.package = package_of(type), .monitor = monitor, .progress = {"grow", target, 0, 1}};
    if (RUN(&call, error, "e2fsck", "-f", "-p", file_name(device)))
        return true;
    if (call.status == E2FSCK_ERRORS_LEFT)
        error->code = FFU_ERR_INVALID;
    return false;
}

bool resize_grow(const char *type, const struct file *device, const ffu_monitor *monitor,
                 const char *target, ffu_error *error)
{
    struct tool_call call = {
        .child.package = package_of(type), .monitor = monitor, .progress = {"grow", target, 0, 1}};
    if (volume_type_is_ntfs(type))
        return grow_ntfs(&call, device, error);
    /*
     * e2fsck has just run, but with the clock unset it leaves no date that resize2fs would accept,
     * hence -f. resize2fs 1.47 spoils an orphan file that it moves.
     */
    return RUN(&call, error, "resize2fs", "-f", file_name(device)) &&
           RUN(&call, error, "e2fsck", "-f", "-p", file_name(device));
}

bool resize_check(const char *type, const struct file *device, const ffu_monitor *monitor,
                  const char *target, ffu_error *error)
{
    struct tool_call call = {.child.package = package_of(type),
                             .is_checker = true,
                             .monitor = monitor,
                             .progress = {"grow", target, 0, 1}};
    if (volume_type_is_ntfs(type))
        return NTFSRESIZE(&call, error, "--info", "--force", file_name(device));
    /* Not -n, with which it starts over for ever on some damage. */
    return RUN(&call, error, "e2fsck", "-f", "-p", file_name(device));
}

bool resize_check_changed(const char *type, const char *path, struct tool_call *call,
                          ffu_error *error)
{
    call->child.package = package_of(type);
    if (volume_type_is_ntfs(type))
        return NTFSRESIZE(call, error, "--info", "--force", path) ||
               (call->status && has_leaked_clusters(call));
    /* fuse2fs leaves some counts for it to mend, such as those of quotas. */
    call->highest_good_status = 1;
    return tool_run_words(call, error, "e2fsck", "-f", "-p", path);
}

static bool number_after(const struct tool_call *call, const char *words, uint64_t *number,
                         ffu_error *error)
{
    const char *at = strstr(call->output, words);
    *number = at ? strtoull(at + strlen(words), NULL, 10) : 0;
    return *number || fail(error, FFU_ERR_IO, "the resizing tool did not print '%s'", words);
}

uint64_t resize_size_with_room(uint64_t content_bytes)
{
    return content_bytes + content_bytes / SPARE_FRACTION + SPARE_BYTES;
}

static struct tool_call call_on(const struct volume_copy *copy)
{
    return (struct tool_call){.child.package = package_of(copy->type),
                              .monitor = copy->monitor,
                              .progress = {"shrink", NULL, 0, 1}};
}

static bool find_least_ntfs(const struct volume_copy *copy, uint64_t *least, ffu_error *error)
{
    struct tool_call call = call_on(copy);
    if (!child_require("ntfsfix", call.child.package, error))
        return false;
    if (!NTFSRESIZE(&call, error, "--info", copy->path)) {
        if (call.status && has_leaked_clusters(&call))
            error_set(error, FFU_ERR_REFUSED,
                      LEAKED_CLUSTERS
                      "run 'chkdsk /f' in Windows and "
                      "capture the disk again; if they stay, shrink the partition in Windows");
        return false;
    }
    if (strstr(call.output, " bad sector"))
        monitor_warn(copy->monitor,
                     "the NTFS has clusters that were retired as bad on the captured "
                     "disk; those that it keeps stay unused until 'chkdsk /b' is run in Windows");
    /* A volume that is full gets no such line. */
    *least = file_length(copy->file);
    return !strstr(call.output, "You might resize at ") ||
           number_after(&call, "You might resize at ", least, error);
}

bool resize_find_least(const struct volume_copy *copy, uint64_t *least, ffu_error *error)
{
    if (volume_type_is_ntfs(copy->type))
        return find_least_ntfs(copy, least, error);
    struct tool_call call = call_on(copy);
    const char *path = copy->path;
    uint64_t block_size;
    bool ok = RUN(&call, error, "e2fsck", "-f", "-p", path) &&
              RUN(&call, error, "dumpe2fs", "-h", path) &&
              number_after(&call, "\nBlock size:", &block_size, error) &&
              RUN(&call, error, "resize2fs", "-f", "-P", path) &&
              number_after(&call, "minimum size of the filesystem:", least, error);
    if (ok)
        *least *= block_size;
    else if (call.status == E2FSCK_ERRORS_LEFT)
        error_append(error, "; run e2fsck on the source, and capture it again");
    return ok;
}

/* Quotes only the tool's complaint. The rest advises a repair, which only the copy would need. */
static bool fail_briefly(const struct tool_call *call, const char *tool, ffu_error *error)
{
    if (!call->status)
        return false;
    const char *complaint = strstr(call->output, "ERROR");
    char line[200] = "";
    if (complaint || (complaint = strstr(call->output, "resize2fs: ")))
        snprintf(line, sizeof line, " (%.*s)", (int)strcspn(complaint, "\n"), complaint);
    return fail(error, FFU_ERR_IO, "%s failed with exit code %d%s", tool, call->status,
                strstr(line, "chkdsk") ? "" : line);
}

static bool check_is_clean_and_fits(const struct reader *volume, ffu_error *error)
{
    struct volume_state state;
    return volume_examine(volume, 0, volume->size, &state, error) &&
           ((state.resizable && !*state.obstacle && state.size <= volume->size) ||
            fail(error, FFU_ERR_INVALID, "it is not clean, or too large"));
}

/* ntfsresize asks Windows for a disk check; so marked, the volume would be stored whole. */
static bool finish_ntfs(const struct volume_copy *copy, const struct reader *original,
                        uint16_t flags, ffu_error *error)
{
    struct tool_call call = call_on(copy);
    struct reader shrunk = reader_of_file(copy->file);
    call.is_checker = true;
    /* The check comes first, as ntfsfix would cover up some damage. */
    return NTFSRESIZE(&call, error, "--info", "--force", copy->path) &&
           RUN(&call, error, "ntfsfix", "--clear-dirty", copy->path) &&
           ntfs_add_flags(copy->file, flags, error) && check_is_clean_and_fits(&shrunk, error) &&
           ntfs_compare_files(original, &shrunk, copy->monitor, error);
}

static bool finish_ext(const struct volume_copy *copy, ffu_error *error)
{
    struct tool_call call = call_on(copy);
    struct reader shrunk = reader_of_file(copy->file);
    /* It may mend the orphan file, as after growing. */
    if (RUN(&call, error, "e2fsck", "-f", "-p", copy->path))
        return check_is_clean_and_fits(&shrunk, error);
    if (call.status)
        error->code = FFU_ERR_INVALID;
    return false;
}

bool resize_shrink(const struct volume_copy *copy, const struct reader *original, uint64_t size,
                   ffu_error *error)
{
    struct tool_call call = call_on(copy);
    bool is_ntfs = volume_type_is_ntfs(copy->type);
    const char *tool = is_ntfs ? "ntfsresize" : "resize2fs";
    uint16_t flags = 0;
    char amount[32];
    snprintf(amount, sizeof amount, is_ntfs ? "%" PRIu64 : "%" PRIu64 "K",
             is_ntfs ? size : size / KIB);
    if (is_ntfs && !ntfs_get_flags(copy->file, &flags, error))
        return false;
    if (is_ntfs ? !NTFSRESIZE(&call, error, "--force", "--size", amount, copy->path)
                : !RUN(&call, error, tool, "-f", copy->path, amount))
        return fail_briefly(&call, tool, error);
    if (file_set_length(copy->file, size, error) &&
        (is_ntfs ? finish_ntfs(copy, original, flags, error) : finish_ext(copy, error)))
        return true;
    /* The checker's own words would blame the user's volume. */
    if (error->code == FFU_ERR_INVALID)
        error_set(error, FFU_ERR_INVALID, "%s reported success, but spoiled the scratch copy",
                  tool);
    return false;
}
