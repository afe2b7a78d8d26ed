#include "disk/export.h"

#include "base/bytes.h"
#include "base/io.h"
#include "base/monitor.h"
#include "base/new_file.h"
#include "base/pipeline.h"

#include <unistd.h>

#define PIECE_BYTES MIB
#define HOLE_UNIT 4096U

struct piece {
    uint64_t offset, length;
    enum content content;
    uint8_t *data;
};

struct export
{
    struct source *source;
    const ffu_monitor *monitor;
    struct new_file file; /* unused for standard output */
    struct piece *pieces;
    uint64_t next, run_end, done;
    enum content run_content;
};

static bool next_piece(void *context, unsigned slot, bool *ended, ffu_error *error)
{
    struct export *export = context;
    struct piece *piece = &export->pieces[slot];
    *ended = export->next == export->source->size;
    if (*ended)
        return true;
    if (export->next == export->run_end &&
        !source_probe(export->source, export->next, &export->run_content, &export->run_end, error))
        return false;
    bool is_hole = export->run_content != CONTENT_DATA && export->file.path;
    piece->offset = export->next;
    piece->content = export->run_content;
    piece->length = min_u64(export->run_end - export->next, is_hole ? UINT64_MAX : PIECE_BYTES);
    export->next += piece->length;
    return true;
}

static bool read_piece(void *context, unsigned slot, unsigned worker, ffu_error *error)
{
    (void)worker;
    struct export *export = context;
    struct piece *piece = &export->pieces[slot];
    if (piece->content != CONTENT_DATA && export->file.path)
        return true;
    if (!piece->data)
        piece->data = allocate(PIECE_BYTES, 1, error);
    return piece->data &&
           source_read(export->source, piece->data, piece->length, piece->offset, error);
}

static bool write_around_zeros(const struct new_file *file, const struct piece *piece,
                               ffu_error *error)
{
    for (size_t start = 0, end; start < piece->length; start = end + HOLE_UNIT) {
        for (end = start; end < piece->length; end += HOLE_UNIT)
            if (all_zero(piece->data + end, min_u64(HOLE_UNIT, piece->length - end)))
                break;
        if (!write_at(file->fd, file->path, piece->data + start,
                      min_u64(end, piece->length) - start, piece->offset + start, error))
            return false;
    }
    return true;
}

static bool write_piece(void *context, unsigned slot, ffu_error *error)
{
    struct export *export = context;
    const struct piece *piece = &export->pieces[slot];
    export->done += piece->length;
    if (!export->file.path)
        return write_next(STDOUT_FILENO, "standard output", piece->data, piece->length, error);
    return piece->content != CONTENT_DATA || write_around_zeros(&export->file, piece, error);
}

static bool report(const struct export *export, uint64_t done, ffu_error *error)
{
    ffu_progress progress = {.phase = "extract", .done = done, .total = export->source->size};
    return monitor_progress(export->monitor, progress, error);
}

static bool tick(void *context, ffu_error *error)
{
    const struct export *export = context;
    return report(export, export->done - (export->done && export->done == export->source->size),
                  error);
}

static bool open_output(struct export *export, const char *path, bool replace, ffu_error *error)
{
    if (strcmp(path, "-") == 0)
        return !isatty(STDOUT_FILENO) ||
               fail(error, FFU_ERR_USAGE, "standard output is a terminal; redirect it");
    return new_file_open(&export->file, path, replace, error) &&
           (ftruncate(export->file.fd, (off_t) export->source->size) == 0 ||
            fail_errno(error, "%s: cannot make it %" PRIu64 " bytes long", path,
                       export->source->size));
}

bool export_source(struct source *source, const char *path, const struct export_options *options,
                   ffu_error *error)
{
    if (options->format && strcasecmp(options->format, "raw") != 0)
        return fail(error, FFU_ERR_USAGE, "unknown output format '%s'", options->format);
    struct export export = {.source = source, .monitor = options->monitor};
    struct pipeline pipeline = {.context = &export,
                                .fill = next_piece,
                                .work = read_piece,
                                .drain = write_piece,
                                .tick = tick};
    pipeline_size(&pipeline, options->threads);
    export.pieces = allocate(pipeline.slots, sizeof *export.pieces, error);
    bool ok = export.pieces && open_output(&export, path, options->replace, error) &&
              pipeline_run(&pipeline, error) &&
              (!export.file.path || new_file_commit(&export.file, error));
    if (ok)
        report(&export, source->size, error);
    for (unsigned i = 0; export.pieces && i < pipeline.slots; i++)
        free(export.pieces[i].data);
    free(export.pieces);
    new_file_close(&export.file);
    return ok;
}
