/* --report: one JSON line for each target, appended to a file that many stations may share. */
#ifndef FFUTOOL_SHOW_RECORD_H
#define FFUTOOL_SHOW_RECORD_H

#include <ffu/ffu.h>
#include <jansson.h>

struct record_file {
    const char *path;
    struct shared_log *log; /* NULL: no records are kept */
    ffu_error error;        /* the first failure to write one */
};

/* Opened before any work, so that no disk is flashed without its record. */
bool record_open(struct record_file *file, const char *path, ffu_error *error);
/* `image` is NULL when it could not be opened. */
json_t *record_json(const char *image_path, const ffu_image *image, const ffu_target *target,
                    const ffu_apply_options *options);
/* One line without its end, for the caller to free. */
char *record_text(const json_t *record);
/* Takes the reference. */
void record_add(struct record_file *file, json_t *record);
bool record_close(struct record_file *file, ffu_error *error);

#endif
