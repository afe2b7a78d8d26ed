/* Copying an image with another catalog, or in other parts. What is hashed stays, and so its id. */
#include "base/io.h"
#include "base/monitor.h"
#include "base/part_name.h"
#include "format/catalog/signature.h"
#include "format/image.h"
#include "format/writer.h"
#include "target/image_file.h"

#include <time.h>

struct copying {
    const ffu_monitor *monitor;
    ffu_progress progress;
};

static bool tick(void *context, ffu_error *error)
{
    const struct copying *copying = context;
    return monitor_progress(copying->monitor, copying->progress, error);
}

/* What to copy, and how to cut it. In place, a split image changes only in its first part. */
static bool plan_copy(const ffu_image *image, struct image_file_options *file, uint64_t *end,
                      ffu_error *error)
{
    const struct input *input = &image->input;
    const struct input_part *first = input->parts.items;
    const struct input_part *replaced = input_part_named(input, file->path);
    *end = image->end;
    file->most_payload_bytes = image->end;
    if (input->parts.count == 1)
        return true;
    if (replaced && (replaced != first || file->split_size || first->size < image->hashed_at))
        return fail(error, FFU_ERR_REFUSED,
                    "%s: several parts would change, which cannot be done at once; give another -o",
                    file->path);
    if (replaced) {
        *end = first->size;
        file->keeps_later_parts = true;
    } else if (!file->split_size && is_part_name(file->path)) {
        file->split_size = max_u64(input_largest_part(input), MIN_SPLIT_BYTES);
    }
    return true;
}

static bool copy_with_catalog(ffu_image *image, const byte_vec *catalog, const char *output,
                              const ffu_write_options *options, ffu_error *error)
{
    struct copying copying = {options->monitor, {.phase = "copy"}};
    struct image_file_options wanted = {.path = output,
                                        .split_size = options->split_size,
                                        .replace = options->replace,
                                        .starts_an_image = looks_like_image,
                                        .tick = tick,
                                        .context = &copying};
    struct image_file file = {0};
    uint8_t *piece = allocate(MIB, 1, error);
    bool ok = piece && plan_copy(image, &wanted, &copying.progress.total, error) &&
              image_file_open(&file, &wanted, error) &&
              security_region_emit(image->security.chunk_size, catalog, image->digests,
                                   image->security.table_bytes, image_file_append, &file, error);
    for (uint64_t at = image->hashed_at; ok && at < copying.progress.total; at += MIB) {
        size_t step = (size_t)min_u64(MIB, copying.progress.total - at);
        copying.progress.done = at;
        ok = tick(&copying, error) && input_read(&image->input, piece, step, at, error) &&
             image_file_append(&file, piece, step, error);
    }
    ok = ok && image_file_commit(&file, error);
    copying.progress.done = copying.progress.total;
    if (ok)
        tick(&copying, error);
    image_file_close(&file);
    free(piece);
    return ok;
}

/* Nobody should put their name to a damaged image. */
static bool verify_first(ffu_image *image, const ffu_write_options *options, ffu_error *error)
{
    ffu_verify_options verify = {
        .size = sizeof verify, .monitor = options->monitor, .threads = options->threads};
    return ffu_verify(image, &verify, error);
}

static bool take_options(const ffu_image *image, ffu_write_options *options,
                         const ffu_write_options *given, const char *output, ffu_error *error)
{
    return options_copy(options, sizeof *options, given, error) &&
           image_require_file(image, error) &&
           image_file_check(output, options->split_size, image->end, options->replace, error);
}

static int64_t time_of(const ffu_write_options *options)
{
    return options->time ? *options->time : time(NULL);
}

bool ffu_sign(ffu_image *image, const char *output, const ffu_write_options *given,
              ffu_error *error)
{
    ffu_write_options options;
    byte_vec catalog = {0};
    bool ok = take_options(image, &options, given, output, error) &&
              (options.signer || fail(error, FFU_ERR_USAGE, "signing needs a key")) &&
              verify_first(image, &options, error) &&
              catalog_build(image->digests, image->security.table_bytes, time_of(&options),
                            &catalog, error) &&
              signature_add(&catalog, options.signer, time_of(&options), error) &&
              copy_with_catalog(image, &catalog, output, &options, error);
    free(catalog.items);
    return ok;
}

bool ffu_split(ffu_image *image, const char *output, const ffu_write_options *given,
               ffu_error *error)
{
    ffu_write_options options;
    return take_options(image, &options, given, output, error) &&
           (options.split_size || fail(error, FFU_ERR_USAGE, "splitting needs a size")) &&
           verify_first(image, &options, error) &&
           copy_with_catalog(image, &image->catalog, output, &options, error);
}

static bool check_import(const ffu_image *image, const byte_vec *der, const ffu_monitor *monitor,
                         ffu_error *error)
{
    struct catalog catalog;
    char *signer = NULL;
    bool ok = catalog_parse(der->items, der->count, &catalog, error) &&
              catalog_bind(&catalog, image->digests, image->security.table_bytes, error) &&
              (catalog.bound || fail(error, FFU_ERR_INVALID, "the catalog names no hash table")) &&
              (!catalog_is_signed(&catalog) || signature_check(&catalog, &signer, error));
    if (ok && !signer)
        monitor_warn(monitor, "the catalog is not signed, so the image will not be");
    catalog_free(&catalog);
    free(signer);
    return ok;
}

bool ffu_catalog_import(ffu_image *image, const char *path, const char *output,
                        const ffu_write_options *given, ffu_error *error)
{
    ffu_write_options options;
    byte_vec der = {0};
    bool ok =
        take_options(image, &options, given, output, error) &&
        read_file(path, MAX_CATALOG_BYTES, &der, error) &&
        (check_import(image, &der, options.monitor, error) || fail_within(error, "%s", path)) &&
        verify_first(image, &options, error) &&
        copy_with_catalog(image, &der, output, &options, error);
    free(der.items);
    return ok;
}

bool ffu_catalog_export(ffu_image *image, const char *output, const ffu_write_options *given,
                        ffu_error *error)
{
    ffu_write_options options;
    byte_vec fresh = {0};
    const byte_vec *der = image->catalog_is_bound ? &image->catalog : &fresh;
    bool ok = options_copy(&options, sizeof options, given, error) &&
              input_spare(&image->input, output, error) &&
              new_file_check_path(output, options.replace, error) &&
              verify_first(image, &options, error) &&
              (image->catalog_is_bound || catalog_build(image->digests, image->security.table_bytes,
                                                        time_of(&options), &fresh, error)) &&
              new_file_write(output, options.replace, der->items, der->count, error);
    free(fresh.items);
    return ok;
}
