#include "volume/change/change.h"

#include "base/bytes.h"
#include "base/monitor.h"
#include "base/tool.h"
#include "volume/change/files.h"
#include "volume/resize.h"

#include <stdio.h>

#define COMPARED_BYTES (256 * KIB)

typedef bool change_step(struct volume_files *files, struct change *change, ffu_error *error);

static const struct files_ops *ops_for(const char *type)
{
    return volume_type_is_fat(type) ? &mtools_files : &mounted_files;
}

bool change_require_tools(const char *type, ffu_error *error)
{
    return ops_for(type)->require(type, error);
}

struct pass {
    change_step *step;
    change_list *changes;
};

static bool take_each(struct volume_files *files, void *context, ffu_error *error)
{
    const struct pass *pass = context;
    change_list *changes = pass->changes;
    for (size_t i = 0; i < changes->count; i++) {
        if (!monitor_progress(files->job.monitor, files->job.progress, error))
            return false;
        if (!pass->step(files, &changes->items[i], error))
            return error->code != FFU_ERR_CANCELLED &&
                   fail_within(error, "%s", changes->items[i].path);
    }
    return true;
}

static bool run(const struct change_job *job, bool writes, change_step *step, change_list *changes,
                ffu_error *error)
{
    struct volume_files files = {.ops = ops_for(job->type), .job = *job};
    return files.ops->run(&files, writes, take_each, &(struct pass){step, changes}, error);
}

/* A look costs mtools two runs, so there is none for a file in a folder that was not there. */
static bool look(struct volume_files *files, const struct change *change, enum entry_kind *kind,
                 ffu_error *error)
{
    size_t length = files->new_folder ? strlen(files->new_folder) : 0;
    bool is_inside = length && strncmp(change->path, files->new_folder, length) == 0 &&
                     change->path[length] == '/';
    *kind = ENTRY_NONE;
    if (is_inside && change->kind == CHANGE_FILE)
        return true;
    if (!files->ops->look(files, change->path, kind, error))
        return false;
    if (!is_inside && change->kind == CHANGE_FOLDER && *kind == ENTRY_NONE)
        files->new_folder = change->path;
    return true;
}

/* As with cp, a file goes into a folder that has its path. */
static bool look_at_target(struct volume_files *files, struct change *change, enum entry_kind *kind,
                           ffu_error *error)
{
    if (!look(files, change, kind, error))
        return false;
    if (change->kind != CHANGE_FILE || *kind != ENTRY_FOLDER)
        return true;
    char *path = format_text(error, "%s/%s", change->path, path_last_name(change->source));
    if (!path)
        return false;
    free(change->path);
    change->path = path;
    return look(files, change, kind, error) &&
           (*kind != ENTRY_FOLDER || fail(error, FFU_ERR_REFUSED, "is a folder in the volume"));
}

static bool clear(struct volume_files *files, struct change *change, ffu_error *error)
{
    enum entry_kind kind;
    if (!look_at_target(files, change, &kind, error))
        return false;
    if (change->kind == CHANGE_FOLDER)
        return true;
    if (change->kind == CHANGE_DELETE)
        return (kind != ENTRY_NONE || fail(error, FFU_ERR_REFUSED, "is not in the volume")) &&
               files->ops->remove(files, change->path, error);
    struct file *nothing = kind == ENTRY_FILE ? file_in_memory("an empty file", error) : NULL;
    bool ok =
        kind != ENTRY_FILE || (nothing && files->ops->put(files, change, nothing, true, error));
    file_close(nothing);
    return ok;
}

static bool make(struct volume_files *files, struct change *change, ffu_error *error)
{
    enum entry_kind kind;
    if (change->kind == CHANGE_DELETE)
        return true;
    if (!look_at_target(files, change, &kind, error))
        return false;
    if (change->kind == CHANGE_FOLDER && kind == ENTRY_NONE)
        return files->ops->make_folder(files, change, error);
    if (change->kind == CHANGE_FOLDER)
        return kind == ENTRY_FOLDER ||
               fail(error, FFU_ERR_REFUSED, "is %s",
                    kind == ENTRY_LINK ? LINK_ADVICE : "a file in the volume, not a folder");
    struct file *source = file_open(change->source, error);
    bool ok = source && files->ops->put(files, change, source, kind != ENTRY_NONE, error);
    file_close(source);
    return ok;
}

static bool compare_files(const struct volume_files *files, const struct file *source,
                          const struct file *copy, uint64_t size, ffu_error *error)
{
    if (file_length(source) != size)
        return fail(error, FFU_ERR_INVALID, "%s has changed meanwhile", file_name(source));
    if (file_length(copy) != size)
        return fail(error, FFU_ERR_INVALID, "reads back with %" PRIu64 " bytes, not %" PRIu64,
                    file_length(copy), size);
    size_t room = (size_t)min_u64(COMPARED_BYTES, size);
    uint8_t *wanted = allocate(2, room, error);
    bool ok = wanted;
    for (uint64_t at = 0; ok && at < size; at += COMPARED_BYTES) {
        size_t length = (size_t)min_u64(COMPARED_BYTES, size - at);
        uint8_t *found = wanted + room;
        ok = monitor_progress(files->job.monitor, files->job.progress, error) &&
             file_read_at(source, wanted, length, at, error) &&
             file_read_at(copy, found, length, at, error) &&
             (memcmp(wanted, found, length) == 0 ||
              fail(error, FFU_ERR_INVALID, "does not read back as %s", file_name(source)));
    }
    free(wanted);
    return ok;
}

static bool read_back(struct volume_files *files, struct change *change, ffu_error *error)
{
    enum entry_kind kind;
    if (change->kind == CHANGE_DELETE) /* a copy may have taken its place */
        return true;
    if (change->kind == CHANGE_FOLDER)
        return files->ops->look(files, change->path, &kind, error) &&
               (kind == ENTRY_FOLDER ||
                fail(error, FFU_ERR_INVALID, "is missing when the volume is read back"));
    struct file *source = file_open(change->source, error);
    struct file *copy = source ? files->ops->get(files, change->path, error) : NULL;
    bool ok = copy ? compare_files(files, source, copy, change->size, error)
                   : fail_within(error, "cannot be read back");
    file_close(copy);
    file_close(source);
    return ok;
}

bool change_clear(const struct change_job *job, change_list *changes, ffu_error *error)
{
    return run(job, true, clear, changes, error);
}

bool change_make(const struct change_job *job, change_list *changes, ffu_error *error)
{
    return run(job, true, make, changes, error) &&
           (!volume_type_is_ext(job->type) || change_check_volume(job, error));
}

bool change_read_back(const struct change_job *job, change_list *changes, ffu_error *error)
{
    return run(job, false, read_back, changes, error);
}

bool change_require_checker(const char *type, ffu_error *error)
{
    return volume_type_is_fat(type) ? child_require("fsck.fat", "dosfstools", error)
                                    : resize_require_tools(type, error);
}

bool change_check_volume(const struct change_job *job, ffu_error *error)
{
    struct tool_call call = {
        .is_checker = true, .monitor = job->monitor, .progress = job->progress};
    if (!volume_type_is_fat(job->type))
        return resize_check_changed(job->type, job->device, &call, error);
    /* The first run mends what an unclean unmount leaves. Its status does not tell whether it
     * could. */
    call.child.package = "dosfstools";
    call.highest_good_status = 1;
    if (!tool_run_words(&call, error, "fsck.fat", "-a", job->device))
        return false;
    call.highest_good_status = 0;
    return tool_run_words(&call, error, "fsck.fat", "-n", job->device);
}
