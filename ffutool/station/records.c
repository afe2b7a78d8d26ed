#include "station/records.h"

#include "os/files.h"
#include "show/output.h"
#include "show/record.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char *url_of(const struct station *station)
{
    const char *report = station->settings.report;
    return report && is_web_address(report) ? report : NULL;
}

/* False if there is none. */
static bool find_file(const struct station *station, char path[PATH_ROOM])
{
    if (station->settings.report && !url_of(station))
        return snprintf(path, PATH_ROOM, "%s", station->settings.report) > 0;
    return station->folders[0] &&
           snprintf(path, PATH_ROOM, "%s/station-records.jsonl", station->folders[0]) > 0;
}

bool records_check(struct job *job, ffu_error *error)
{
    char path[PATH_ROOM];
    struct record_file file;
    if (url_of(job->station))
        return true;
    if (!find_file(job->station, path)) {
        job_warn(job, "no record is kept, as there is no stick, and 'report' names no URL");
        return true;
    }
    if (record_open(&file, path, error) && record_close(&file, error))
        return true;
    error->code = FFU_ERR_REFUSED;
    append_error(error, "; if the stick was pulled, put it back and restart the machine");
    return false;
}

/* As a power cut or Notepad leaves it. The next record must not join that line. */
static bool lacks_last_line_end(const char *path)
{
    FILE *file = open_for_reading(path);
    bool lacks = file && fseek(file, -1, SEEK_END) == 0 && fgetc(file) != '\n';
    if (file)
        fclose(file);
    return lacks;
}

bool flush_volume(const char *path, ffu_error *error)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    bool ok = (fd >= 0 && syncfs(fd) == 0) || fail_system(error, path, "cannot flush");
    if (fd >= 0)
        close(fd);
    return ok;
}

static bool keep_in_file(const char *path, json_t *record, ffu_error *error)
{
    struct record_file file;
    if (!record_open(&file, path, error))
        return false;
    if (lacks_last_line_end(path))
        shared_log_append(file.log, "\n", 1);
    record_add(&file, json_incref(record));
    return record_close(&file, error) && flush_volume(path, error);
}

/* It is not cancelled: a job that was stopped has a record too. */
static bool post(const char *url, const json_t *record, ffu_error *error)
{
    char *text = record_text(record);
    bool ok = text ? ffu_post_record(url, text, NULL, error) : memory_error(error);
    free(text);
    return ok;
}

bool records_keep(struct job *job, json_t *record, const ffu_monitor *monitor, ffu_error *error)
{
    const ffu_machine *machine = &job->station->machine;
    const char *url = url_of(job->station);
    char path[PATH_ROOM];
    bool has_file = find_file(job->station, path);
    json_t *more = json_pack("{s:o, s:o}", "machine_serial", json_text(machine->serial),
                             "machine_product", json_text(machine->product));
    if (json_object_update_new(record, more) != 0) {
        json_decref(record);
        return memory_error(error);
    }
    monitor->progress(monitor->context, &(ffu_progress){.phase = "report", .total = 1});
    bool file_failed = has_file && !keep_in_file(path, record, error);
    bool post_failed = url && !post(url, record, error);
    json_decref(record);
    bool is_safe = (has_file && !file_failed) || (url && !post_failed) || (!has_file && !url);
    if (is_safe && (file_failed || post_failed))
        job_warn(job, error->message);
    return is_safe;
}

static bool has_text(const json_t *record, const char *key, const char *text)
{
    const char *found = json_string_value(json_object_get(record, key));
    return found && strcmp(found, text) == 0;
}

bool records_have_pass(const struct station *station, const struct disk *disk)
{
    char path[PATH_ROOM], *line = NULL;
    size_t room = 0;
    bool can_be_told = *disk->serial || *station->machine.serial, has_passed = false;
    FILE *file = can_be_told && find_file(station, path) ? open_for_reading(path) : NULL;
    while (file && !has_passed && getline(&line, &room, file) > 0) {
        json_t *record = strchr(line, '{') ? json_loads(strchr(line, '{'), 0, NULL) : NULL;
        has_passed = json_is_true(json_object_get(record, "ok")) &&
                     has_text(record, "serial", disk->serial) &&
                     has_text(record, "machine_serial", station->machine.serial);
        json_decref(record);
    }
    free(line);
    if (file)
        fclose(file);
    return has_passed;
}
