/* Opening an image: the security region, then the headers, then each store. */
#include "format/image.h"

#include "base/monitor.h"
#include "base/part_name.h"
#include "format/batch.h"
#include "format/catalog/signature.h"
#include "format/metadata.h"
#include "os/descriptor.h"

#include <stdio.h>

bool looks_like_image(const char *path)
{
    uint8_t start[SECURITY_HEADER_BYTES];
    return path_peek(path, start, sizeof start) == sizeof start && security_header_has_magic(start);
}

static bool read_security_header(ffu_image *image, ffu_error *error)
{
    struct input *input = &image->input;
    uint8_t bytes[SECURITY_HEADER_BYTES] = {0};
    size_t got;
    if (!input_read_some(input, bytes, sizeof bytes, 0, &got, error))
        return false;
    if (!got)
        return fail(error, FFU_ERR_INVALID, "%s: is empty, not an FFU image", input->name);
    if (got < sizeof bytes && security_header_has_magic(bytes))
        return input_fail_short(input, sizeof bytes, error);
    if (security_header_parse(bytes, &image->security, error))
        return true;
    if (!security_header_has_magic(bytes) && is_part_name(input->name))
        error_append(error, "; of a split image, give the first part");
    return fail_within(error, "%s", input->name);
}

static bool read_security_region(ffu_image *image, ffu_error *error)
{
    struct input *input = &image->input;
    const struct security_header *header = &image->security;
    if (!read_security_header(image, error))
        return false;
    image->hashed_at = security_region_bytes(header);
    image->digest_count = header->table_bytes / SHA256_BYTES;
    if (input->seekable && input->size < image->hashed_at)
        return input_fail_short(input, image->hashed_at, error);
    /* The padding is read along with the table, because a pipe cannot skip it. */
    uint64_t table_at = SECURITY_HEADER_BYTES + header->catalog_bytes;
    /* Where size_t has 32 bits, the largest table must fail to be allocated, not wrap round. */
    size_t padded_bytes = (size_t)min_u64(image->hashed_at - table_at, SIZE_MAX);
    image->digests = allocate(padded_bytes, 1, error);
    if (!image->digests || !vec_reserve(&image->catalog, header->catalog_bytes, error))
        return fail_within(error, "%s: a hash table of %u bytes", input->name, header->table_bytes);
    image->catalog.count = header->catalog_bytes;
    uint8_t id[SHA256_BYTES];
    if ((header->catalog_bytes && !input_read(input, image->catalog.items, header->catalog_bytes,
                                              SECURITY_HEADER_BYTES, error)) ||
        !input_read(input, image->digests, padded_bytes, table_at, error) ||
        !sha256(image->digests, header->table_bytes, id, error))
        return false;
    for (size_t i = 0; i < sizeof id; i++)
        snprintf(image->id + 2 * i, 3, "%02x", id[i]);
    input->look_back = header->chunk_size;
    return true;
}

static bool check_trust(const struct catalog *catalog, const ffu_open_options *options,
                        ffu_error *error)
{
    if (!catalog_is_signed(catalog))
        return fail(error, FFU_ERR_INVALID, "is not signed, so it cannot be trusted");
    if (!catalog->bound)
        return fail(error, FFU_ERR_INVALID,
                    "its signature does not cover its hash table, so it cannot be trusted");
    return signature_trust(catalog, options->trust, options->trust_time, error);
}

static bool check_catalog(ffu_image *image, const ffu_open_options *options, ffu_error *error)
{
    struct catalog catalog = {0};
    bool ok = !image->catalog.count ||
              (catalog_parse(image->catalog.items, image->catalog.count, &catalog, error) &&
               (!catalog_is_signed(&catalog) || signature_check(&catalog, &image->signer, error)) &&
               catalog_bind(&catalog, image->digests, image->security.table_bytes, error));
    /* Nobody knows for sure what DISM's own catalog holds, and without a signer it adds nothing. */
    if (!ok && error->code == FFU_ERR_INVALID && !catalog_is_signed(&catalog) &&
        !catalog_is_of_known_kind(image->catalog.items, image->catalog.count))
        ok = true;
    ok = ok && (!options->trust || check_trust(&catalog, options, error));
    if (ok && !catalog.bound) {
        monitor_warn(options->monitor, "%s: %s, so only the hash table vouches for the content",
                     image->input.name,
                     !image->catalog.count ? "it has no catalog"
                     : image->signer ? "its signature covers no hash table and counts for nothing"
                                     : "its catalog has no member of a known form");
        free(image->signer);
        image->signer = NULL;
    }
    image->catalog_is_bound = catalog.bound;
    catalog_free(&catalog);
    return ok || fail_within(error, "%s", image->input.name);
}

/* The first block of the image that ends after `offset`. False when there is none. */
static bool find_block(const ffu_image *image, uint64_t offset, struct batch *batch)
{
    for (uint32_t i = 0; i < image->store_count; i++) {
        const struct store *store = &image->stores[i];
        uint64_t low = 0, high = store->block_count;
        while (low < high) {
            uint64_t middle = low + (high - low) / 2;
            if (block_file_offset(store, middle + 1) <= offset)
                low = middle + 1;
            else
                high = middle;
        }
        *batch = (struct batch){.store = store, .first = low, .count = 1};
        if (low < store->block_count)
            return true;
    }
    return false;
}

static bool check_block_at(ffu_image *image, uint64_t offset, bool *sound, ffu_error *error)
{
    struct batch batch;
    *sound = true;
    if (!find_block(image, offset, &batch) ||
        block_file_offset(batch.store, batch.first + 1) > image->input.size)
        return true;
    batch.memory = allocate(batch_memory_bytes(batch.store, 1), 1, error);
    bool ok = batch.memory && batch_fetch(&batch, error) && batch_check(&batch, error);
    *sound = !batch.bad_chunk[0];
    free(batch.memory);
    free(batch.streams.items);
    return ok;
}

/* Checks a block at each part's start and middle, so that a wrong part is named at once. */
static bool check_parts(ffu_image *image, ffu_error *error)
{
    for (size_t i = 1; i < image->input.parts.count; i++) {
        const struct input_part *part = &image->input.parts.items[i];
        bool start_sound, middle_sound;
        if (!check_block_at(image, part->start, &start_sound, error) ||
            !check_block_at(image, part->start + part->size / 2, &middle_sound, error))
            return false;
        if (!start_sound || !middle_sound)
            return fail(error, FFU_ERR_INVALID,
                        "%s: does not follow %s: it is damaged, swapped or from another image, or "
                        "the part before it is cut short",
                        part->name, part[-1].name);
    }
    return true;
}

static bool fail_trailing(const ffu_image *image, ffu_error *error)
{
    return fail(error, FFU_ERR_INVALID,
                "%s: has bytes that no hash covers after the image's end, at byte %" PRIu64,
                input_name_at(&image->input, image->end), image->end);
}

static bool check_length(ffu_image *image, ffu_error *error)
{
    struct input *input = &image->input;
    if (!input->seekable)
        return input_promised_size(input) >= image->end ||
               input_fail_short(input, image->end, error);
    uint64_t padded_end = round_up(image->end, image->security.chunk_size);
    if (!image->compressed && input->size == padded_end)
        image->end = padded_end;
    input_drop_parts_from(input, image->end);
    if (!check_parts(image, error))
        return false;
    if (input->size < image->end)
        return input_fail_short(input, image->end, error);
    return input->size == image->end || input->is_device || fail_trailing(image, error);
}

static void publish(ffu_image *image, bool trusted)
{
    static const char *const versions[] = {"V1", "V1 compressed", "V2"};
    const struct store_header *first = &image->stores[0].header;
    size_t ids = 0;
    for (const char *id = first->platform_ids; *id; id += strlen(id) + 1)
        image->platform_ids[ids++] = id;
    image->info = (ffu_image_info){
        .id = image->id,
        .name = image->manifest.name ? image->manifest.name : "",
        .description = image->manifest.description ? image->manifest.description : "",
        .manifest = image->manifest.text,
        .version = versions[first->version],
        .compression = compression_name(image),
        .platform_ids = image->platform_ids,
        .platform_id_count = ids,
        .signer = image->signer,
        .trusted = trusted,
        .partial_update = first->partial_update,
        .optimized = image->manifest.optimized,
        .store_count = image->store_count,
        .chunk_size = image->security.chunk_size,
        .part_count = input_part_count(&image->input),
        .file_bytes = image->end,
    };
}

static bool load(ffu_image *image, const ffu_open_options *options, ffu_error *error)
{
    if (!read_security_region(image, error) || !check_catalog(image, options, error) ||
        !metadata_read(image, error))
        return false;
    readings_init(image);
    if (!check_length(image, error))
        return false;
    uint64_t held_bytes = 0;
    for (uint32_t i = 0; i < image->store_count; i++) {
        struct store *store = &image->stores[i];
        if (!store_settle(store, error) ||
            (options->headers_only && !store_show_promised_table(store, error)))
            return false;
        held_bytes += ranges_bytes(&store->held_blocks) * store->header.block_size;
    }
    if (held_bytes > MAX_HELD_BYTES && !options->headers_only)
        return fail(error, FFU_ERR_REFUSED,
                    "%s: %" PRIu64
                    " bytes could be placed only at the end, which is over the limit "
                    "for a pipe, a packed file or a URL; use a plain file",
                    image->input.name, held_bytes);
    image->input.monitor = NULL;
    publish(image, options->trust != NULL);
    return true;
}

static ffu_image *open_image(const int *fd, const char *name, const ffu_open_options *given,
                             ffu_error *error)
{
    ffu_open_options options;
    ffu_image *image = options_copy(&options, sizeof options, given, error)
                           ? allocate(1, sizeof *image, error)
                           : NULL;
    if (!image)
        return NULL;
    image->input.monitor = options.monitor;
    image->input.download = (struct download_options){options.stall_seconds, options.headers_only};
    if (sha256_kernel_choose(&image->kernel, error) &&
        (!fd ? input_open(&image->input, name, error)
             : input_open_file(&image->input, file_of_descriptor(*fd, name, error), error)) &&
        load(image, &options, error))
        return image;
    ffu_close(image);
    return NULL;
}

bool image_can_be_read_twice(const ffu_image *image)
{
    return image->input.seekable || input_can_open_again(&image->input);
}

ffu_image *image_start_first_pass(ffu_image *image, const ffu_monitor *monitor, ffu_error *error)
{
    if (image->input.seekable)
        return image;
    ffu_image *again = allocate(1, sizeof *again, error);
    if (!again)
        return NULL;
    again->kernel = image->kernel;
    again->input.monitor = monitor;
    /* Without the monitor, which has had its warnings. The id stands for all that was trusted. */
    if (input_open_again(&again->input, &image->input, error) &&
        load(again, &(ffu_open_options){0}, error) &&
        (strcmp(again->id, image->id) == 0 ||
         fail(error, FFU_ERR_INVALID, "%s: has changed since it was opened", image->input.name)))
        return again;
    ffu_close(again);
    return NULL;
}

bool image_end_first_pass(const ffu_image *image, ffu_image *read, uint64_t skipped_stores, bool ok,
                          ffu_error *error)
{
    if (read == image)
        return ok;
    for (uint32_t i = 0; ok && i < read->store_count; i++)
        ok = skipped_stores >> i & 1 || store_check_table(&read->stores[i], error);
    ffu_close(read);
    return ok;
}

ffu_image *ffu_open(const char *path, const ffu_open_options *options, ffu_error *error)
{
    return open_image(NULL, path, options, error);
}

ffu_image *ffu_open_fd(int fd, const char *name, const ffu_open_options *options, ffu_error *error)
{
    return open_image(&fd, name, options, error);
}

bool image_finish_pipe(ffu_image *image, ffu_error *error)
{
    uint8_t more;
    size_t got;
    if (!input_read_some(&image->input, &more, 1, image->end, &got, error))
        return false;
    if (got)
        return fail_trailing(image, error);
    image->info.part_count = input_part_count(&image->input);
    for (uint32_t i = 0; i < image->store_count; i++)
        if (!store_read_table(&image->stores[i], error))
            return false;
    return true;
}

void ffu_close(ffu_image *image)
{
    if (!image)
        return;
    for (uint32_t i = 0; i < image->store_count; i++)
        store_free(&image->stores[i]);
    free(image->stores);
    cache_free(image);
    manifest_free(&image->manifest);
    free(image->catalog.items);
    free(image->digests);
    free(image->signer);
    input_close(&image->input);
    free(image);
}

const ffu_image_info *ffu_info(const ffu_image *image)
{
    return &image->info;
}

const ffu_store_info *ffu_store(const ffu_image *image, uint32_t store)
{
    return store >= 1 && store <= image->store_count ? &image->stores[store - 1].info : NULL;
}

struct store *image_store_holding(ffu_image *image, uint32_t number, size_t length, uint64_t offset,
                                  ffu_error *error)
{
    struct store *store = image_store(image, number, error);
    if (!store || !image_require_file(image, error))
        return NULL;
    if (fits_within(offset, length, store->disk_size))
        return store;
    error_set(error, FFU_ERR_USAGE, "%zu bytes at byte %" PRIu64 " lie past the disk's end", length,
              offset);
    return NULL;
}

bool ffu_read(ffu_image *image, uint32_t number, void *data, size_t length, uint64_t offset,
              ffu_error *error)
{
    struct store *store = image_store_holding(image, number, length, offset, error);
    if (!store)
        return false;
    return length == 0 || store_read(store, &store->map, data, length, offset, error);
}

struct store *image_store(ffu_image *image, uint32_t number, ffu_error *error)
{
    if (number ? number <= image->store_count : image->store_count == 1)
        return &image->stores[number ? number - 1 : 0];
    if (number)
        error_set(error, FFU_ERR_USAGE, "%s: has no store %u; it has %u", image->input.name, number,
                  image->store_count);
    else
        error_set(error, FFU_ERR_USAGE, "%s: has %u stores; choose with --store", image->input.name,
                  image->store_count);
    return NULL;
}

bool image_require_file(const ffu_image *image, ffu_error *error)
{
    const struct input *input = &image->input;
    if (input->url)
        return fail(error, FFU_ERR_USAGE,
                    "%s: is a URL, and this needs the image as a file; download %sit first",
                    input->name, input->is_packed ? "and unpack " : "");
    if (input->is_packed)
        return fail(error, FFU_ERR_USAGE,
                    "%s: is packed, and this needs to read the image out of order; unpack it first",
                    input->name);
    return input->seekable ||
           fail(error, FFU_ERR_USAGE, "%s: is a pipe, and this needs the image as a file",
                input->name);
}
