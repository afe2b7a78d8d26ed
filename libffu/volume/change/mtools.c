/* FAT, through mtools, as it has no well-kept FUSE driver, and not every kernel has its own. */
#include "base/tool.h"
#include "volume/change/files.h"

#include <stdio.h>
#include <string.h>

#define PATTERN_BYTES (2 * PATH_BYTES + 8)

/* mtools takes a '[' for a wildcard, but not in the name of something that it is to create. */
static void make_pattern(const char *path, bool creates, const char *end,
                         char pattern[PATTERN_BYTES])
{
    const char *literal = creates ? strrchr(path, '/') : path + strlen(path);
    char *at = pattern + snprintf(pattern, PATTERN_BYTES, "::");
    for (; *path; *at++ = *path++)
        if (*path == '[' && path < literal)
            *at++ = '\\';
    snprintf(at, PATTERN_BYTES - (size_t)(at - pattern), "%s", end);
}

static struct tool_call call_on(const struct volume_files *files, const struct file *handed)
{
    return (struct tool_call){.child = {.package = "mtools", .file = handed},
                              .monitor = files->job.monitor,
                              .progress = files->job.progress};
}

#define MTOOL(call, files, error, tool, ...) \
    tool_run_words(call, error, tool, "-i", (files)->job.device, __VA_ARGS__)

static bool require(const char *type, ffu_error *error)
{
    (void)type;
    return child_require("mcopy", "mtools", error);
}

static bool run(struct volume_files *files, bool writes, files_work *work, void *context,
                ffu_error *error)
{
    (void)writes;
    return work(files, context, error);
}

static bool exists(struct volume_files *files, const char *path, const char *end, bool *found,
                   ffu_error *error)
{
    char pattern[PATTERN_BYTES];
    struct tool_call call = call_on(files, NULL);
    make_pattern(path, false, end, pattern);
    *found = MTOOL(&call, files, error, "mattrib", pattern);
    return *found || (call.status == 1 && strstr(call.output, "\" not found"));
}

static bool look(struct volume_files *files, const char *path, enum entry_kind *kind,
                 ffu_error *error)
{
    bool is_there, is_folder = false;
    bool ok = exists(files, path, "", &is_there, error) &&
              (!is_there || exists(files, path, "/.", &is_folder, error));
    *kind = is_folder ? ENTRY_FOLDER : is_there ? ENTRY_FILE : ENTRY_NONE;
    return ok;
}

static bool make_folder(struct volume_files *files, const struct change *change, ffu_error *error)
{
    char pattern[PATTERN_BYTES];
    struct tool_call call = call_on(files, NULL);
    make_pattern(change->path, true, "", pattern);
    return MTOOL(&call, files, error, "mmd", "-D", "s", pattern);
}

static bool remove_entry(struct volume_files *files, const char *path, ffu_error *error)
{
    char pattern[PATTERN_BYTES];
    struct tool_call call = call_on(files, NULL);
    make_pattern(path, false, "", pattern);
    return MTOOL(&call, files, error, "mattrib", "-/", "-r", "-s", pattern) &&
           MTOOL(&call, files, error, "mdeltree", pattern);
}

static bool put(struct volume_files *files, const struct change *change, const struct file *source,
                bool replaces, ffu_error *error)
{
    char pattern[PATTERN_BYTES];
    struct tool_call call = call_on(files, source);
    make_pattern(change->path, true, "", pattern);
    return (!replaces || remove_entry(files, change->path, error)) &&
           MTOOL(&call, files, error, "mcopy", "-m", "-D", "s", child_file_path, pattern);
}

static struct file *get(struct volume_files *files, const char *path, ffu_error *error)
{
    char pattern[PATTERN_BYTES];
    struct file *copy = file_in_memory("its copy", error);
    struct tool_call call = call_on(files, copy);
    make_pattern(path, false, "", pattern);
    if (copy && MTOOL(&call, files, error, "mcopy", "-n", pattern, child_file_path))
        return copy;
    file_close(copy);
    return NULL;
}

const struct files_ops mtools_files = {require, run, look, make_folder, put, get, remove_entry};
