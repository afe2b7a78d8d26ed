#include "show/record.h"

#include "os/files.h"
#include "show/log.h"
#include "show/target_view.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

static bool fail_on(const char *path, const char *action, const char *cause, ffu_error *error)
{
    set_error(error, FFU_ERR_IO, "%s: cannot %s the report: %s", path, action, cause);
    return false;
}

bool record_open(struct record_file *file, const char *path, ffu_error *error)
{
    *file = (struct record_file){.path = path};
    if (!path)
        return true;
    if (!can_take_lines(path))
        return usage_error(error, "%s: is no text file, so no report is added to it", path);
    file->log = shared_log_open(path);
    return file->log || fail_on(path, "open", file_failure(), error);
}

static json_t *checks_json(const ffu_image_info *info, const ffu_target *target,
                           const ffu_apply_options *options)
{
    const struct {
        const char *name;
        bool made;
    } checks[] = {
        {"signature", info && info->signer},
        {"trust", info && info->trusted},
        {"platform-id", options->platform_id && target->touched},
        {"precheck", target->prechecked},
        {"hashes", target->touched},
        {"read-back", target->read_back},
    };
    json_t *list = json_array();
    for (size_t i = 0; i < sizeof checks / sizeof *checks; i++)
        if (checks[i].made)
            json_push(&list, json_string(checks[i].name));
    return list;
}

json_t *record_json(const char *image_path, const ffu_image *image, const ffu_target *target,
                    const ffu_apply_options *options)
{
    const ffu_image_info *info = image ? ffu_info(image) : NULL;
    char now[32];
    strftime(now, sizeof now, "%Y-%m-%dT%H:%M:%SZ", gmtime(&(time_t){time(NULL)}));
    json_t *record = json_pack("{s:s, s:o, s:s?, s:o, s:o}", "time", now, "image",
                               json_text(image_path), "image_id", info ? info->id : NULL, "signer",
                               json_text(info ? info->signer : NULL), "checks",
                               checks_json(info, target, options));
    if (json_object_update_new(record, target_json(target)) == 0 &&
        json_object_del(record, "old_partitions") == 0 &&
        json_object_del(record, "partitions") == 0)
        return record;
    json_decref(record);
    return NULL;
}

char *record_text(const json_t *record)
{
    return json_dumps(record, JSON_COMPACT | JSON_REAL_PRECISION(6));
}

void record_add(struct record_file *file, json_t *record)
{
    char *line = file->log ? record_text(record) : NULL;
    size_t length = line ? strlen(line) + 1 : 0;
    if (line)
        line[length - 1] = '\n';
    if (file->log && (!line || !shared_log_append(file->log, line, length)) && !file->error.code)
        fail_on(file->path, "write", line ? file_failure() : "out of memory", &file->error);
    free(line);
    json_decref(record);
}

bool record_close(struct record_file *file, ffu_error *error)
{
    if (!file->log)
        return true;
    if (!shared_log_close(file->log) && !file->error.code)
        fail_on(file->path, "flush", file_failure(), &file->error);
    file->log = NULL;
    if (file->error.code)
        *error = file->error;
    return !file->error.code;
}
