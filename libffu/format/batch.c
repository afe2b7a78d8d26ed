#include "format/batch.h"

#include "codec/xpress.h"

/* How far the batches of one pass may grow for the hash kernel's sake. */
#define MAX_BYTES_IN_FLIGHT (24 * MIB)

/*
 * No specification covers compressed images. Algorithm 3 may be either XPRESS, and a hash may cover
 * the decoded block or the stored bytes. The first block that tells settles each for the image.
 */
enum {
    READ_PLAIN = 1,
    READ_HUFFMAN = 2,
    READ_HASH_OF_DECODED = 4,
    READ_HASH_OF_STORED = 8,
    READ_EITHER_CODEC = READ_PLAIN | READ_HUFFMAN,
    READ_EITHER_HASH = READ_HASH_OF_DECODED | READ_HASH_OF_STORED,
};

void readings_init(ffu_image *image)
{
    bool huffman = image->stores[0].header.algorithm == ALGORITHM_XPRESS_HUFFMAN;
    image->readings = READ_EITHER_HASH | (huffman ? READ_HUFFMAN : READ_EITHER_CODEC);
}

const char *compression_name(const ffu_image *image)
{
    return !image->compressed ? "none" : image->readings & READ_PLAIN ? "xpress" : "xpress-huffman";
}

uint32_t batch_blocks(const struct store *store, unsigned in_flight)
{
    const ffu_image *image = store->image;
    uint64_t hashed = image->compressed ? store->header.block_size : image->security.chunk_size;
    /* A compressed batch holds its streams too. */
    uint64_t room = MAX_BYTES_IN_FLIGHT / in_flight / (image->compressed ? 2 : 1);
    uint64_t filled = hashed * min_u64(image->kernel.lanes, max_u64(room / hashed, 1));
    return (uint32_t)min_u64(divide_up(max_u64(MIB, filled), store->header.block_size),
                             MAX_BATCH_BLOCKS);
}

static bool blocks_are_chunks(const struct store *store)
{
    const ffu_image *image = store->image;
    return store->header.block_size == image->security.chunk_size &&
           (store->payload_at - image->hashed_at) % image->security.chunk_size == 0;
}

size_t batch_memory_bytes(const struct store *store, uint32_t count)
{
    bool exact = store->image->compressed || blocks_are_chunks(store);
    return (size_t)count * store->header.block_size +
           (exact ? 0 : 2 * store->image->security.chunk_size);
}

uint64_t block_file_offset(const struct store *store, uint64_t block)
{
    if (!store->image->compressed)
        return store->payload_at + block * store->header.block_size;
    return store->payload_at + (block ? store->stream_ends.items[block - 1] : 0);
}

static uint64_t first_chunk_of(const struct store *store, uint64_t block)
{
    const ffu_image *image = store->image;
    if (image->compressed)
        return image->digest_count - store->block_count + block;
    return (block_file_offset(store, block) - image->hashed_at) / image->security.chunk_size;
}

static const uint8_t *digest_at(const ffu_image *image, uint64_t chunk)
{
    return image->digests + chunk * SHA256_BYTES;
}

bool block_is_known_zero(const struct store *store, uint64_t block)
{
    const ffu_image *image = store->image;
    return (image->compressed || blocks_are_chunks(store)) &&
           memcmp(digest_at(image, first_chunk_of(store, block)), store->zero_digest,
                  SHA256_BYTES) == 0;
}

const uint8_t *store_digest_of(const struct store *store, uint64_t offset, uint32_t length)
{
    size_t index = block_map_find(&store->map, offset);
    if (store->image->compressed || !blocks_are_chunks(store) ||
        length != store->header.block_size || index == store->map.extents.count)
        return NULL;
    const struct extent *extent = &store->map.extents.items[index];
    bool is_whole = extent->offset == offset && extent->length >= length && !extent->skip;
    return is_whole ? digest_at(store->image, first_chunk_of(store, extent->block)) : NULL;
}

/* The bytes of the file that must be hashed to check the batch. */
static struct range span_of(const struct batch *batch)
{
    const ffu_image *image = batch->store->image;
    struct range span = {block_file_offset(batch->store, batch->first),
                         block_file_offset(batch->store, batch->first + batch->count)};
    if (image->compressed)
        return span;
    uint32_t chunk = image->security.chunk_size;
    return (struct range){round_down(span.start, chunk),
                          min_u64(round_up(span.end, chunk), image->end)};
}

bool batch_fetch(struct batch *batch, ffu_error *error)
{
    ffu_image *image = batch->store->image;
    struct range span = span_of(batch);
    size_t length = (size_t)(span.end - span.start);
    batch->data = batch->memory + (block_file_offset(batch->store, batch->first) - span.start);
    if (image->compressed && !vec_reserve(&batch->streams, length, error))
        return false;
    return input_read(&image->input, image->compressed ? batch->streams.items : batch->memory,
                      length, span.start, error);
}

static void mark_blocks_of_chunk(struct batch *batch, uint64_t chunk)
{
    const ffu_image *image = batch->store->image;
    uint64_t start = image->hashed_at + chunk * image->security.chunk_size;
    for (uint32_t i = 0; i < batch->count; i++)
        if (!batch->bad_chunk[i] && block_file_offset(batch->store, batch->first + i + 1) > start &&
            block_file_offset(batch->store, batch->first + i) < start + image->security.chunk_size)
            batch->bad_chunk[i] = chunk;
}

static bool check_chunks(struct batch *batch, ffu_error *error)
{
    const ffu_image *image = batch->store->image;
    struct range span = span_of(batch);
    uint64_t chunk = first_chunk_of(batch->store, batch->first);
    for (uint64_t at = 0, length = span.end - span.start; at < length;) {
        uint8_t digests[SHA256_MAX_LANES][SHA256_BYTES];
        struct sha256_job jobs[SHA256_MAX_LANES];
        size_t count = 0;
        for (; count < SHA256_MAX_LANES && at < length; at += jobs[count++].length)
            jobs[count] = (struct sha256_job){
                batch->memory + at, (size_t)min_u64(image->security.chunk_size, length - at),
                digests[count]};
        if (!sha256_many(&image->kernel, jobs, count, error))
            return false;
        for (size_t i = 0; i < count; i++, chunk++) {
            if (memcmp(digests[i], digest_at(image, chunk), SHA256_BYTES) == 0)
                continue;
            /* Chunk 0 cannot be marked; it passed once already, when the image was opened. */
            if (chunk == 0)
                return fail(error, FFU_ERR_INVALID, "%s: has changed since it was opened",
                            image->input.name);
            mark_blocks_of_chunk(batch, chunk);
        }
    }
    return true;
}

struct stream {
    const uint8_t *bytes, *digest;
    size_t length;
    uint8_t *block;
    size_t block_size;
};

static struct stream stream_of(const struct batch *batch, uint32_t index)
{
    const struct store *store = batch->store;
    uint64_t block = batch->first + index, offset = block_file_offset(store, block);
    return (struct stream){
        .bytes = batch->streams.items + (offset - block_file_offset(store, batch->first)),
        .digest = digest_at(store->image, first_chunk_of(store, block)),
        .length = (size_t)(block_file_offset(store, block + 1) - offset),
        .block = batch->data + (size_t)index * store->header.block_size,
        .block_size = store->header.block_size,
    };
}

static bool decode(const struct stream *stream, unsigned codec)
{
    ffu_error ignored; /* a stream that does not decode is reported as damage */
    return (codec == READ_PLAIN ? xpress_decode : xpress_huffman_decode)(
        stream->bytes, stream->length, stream->block, stream->block_size, &ignored);
}

static bool hashes_to(const uint8_t *data, size_t length, const uint8_t *expected, bool *matches,
                      ffu_error *error)
{
    uint8_t digest[SHA256_BYTES];
    bool ok = sha256(data, length, digest, error);
    *matches = ok && memcmp(digest, expected, SHA256_BYTES) == 0;
    return ok;
}

/* Closes the other readings. False when another block has closed this one meanwhile. */
static bool settle(ffu_image *image, unsigned reading)
{
    unsigned open = image->readings;
    while ((open & reading) == reading)
        if (atomic_compare_exchange_weak(&image->readings, &open, reading))
            return true;
    return false;
}

/* Tries every reading that is still open. */
static bool check_stream(ffu_image *image, const struct stream *stream, bool *sound,
                         ffu_error *error)
{
    unsigned open = image->readings;
    bool stored_matches, may_be_raw = stream->length == stream->block_size;
    if (!hashes_to(stream->bytes, stream->length, stream->digest, &stored_matches, error))
        return false;
    unsigned hash = stored_matches ? READ_HASH_OF_STORED : READ_HASH_OF_DECODED;
    *sound = false;
    for (unsigned codec = READ_PLAIN; codec <= READ_HUFFMAN && open & hash && !*sound; codec *= 2) {
        bool matches = stored_matches;
        if (!(open & codec) || !decode(stream, codec))
            continue;
        if (!matches &&
            !hashes_to(stream->block, stream->block_size, stream->digest, &matches, error))
            return false;
        *sound = matches && settle(image, codec | hash);
    }
    if (!*sound && stored_matches && may_be_raw) {
        memcpy(stream->block, stream->bytes, stream->length);
        *sound = true;
    }
    return true;
}

/* The usual case: once one reading is left, blocks are decoded and then hashed together. */
static bool check_settled(const struct batch *batch, uint32_t first, uint32_t count, bool sound[],
                          ffu_error *error)
{
    const ffu_image *image = batch->store->image;
    unsigned open = image->readings, codec = open & READ_EITHER_CODEC;
    if (codec == READ_EITHER_CODEC || (open & READ_EITHER_HASH) == READ_EITHER_HASH)
        return true;
    uint8_t digests[SHA256_MAX_LANES][SHA256_BYTES];
    struct sha256_job jobs[SHA256_MAX_LANES];
    size_t job_count = 0;
    for (uint32_t i = 0; i < count; i++) {
        struct stream stream = stream_of(batch, first + i);
        sound[i] = decode(&stream, codec);
        if (sound[i])
            jobs[job_count++] =
                open & READ_HASH_OF_STORED
                    ? (struct sha256_job){stream.bytes, stream.length, digests[i]}
                    : (struct sha256_job){stream.block, stream.block_size, digests[i]};
    }
    if (job_count && !sha256_many(&image->kernel, jobs, job_count, error))
        return false;
    for (uint32_t i = 0; i < count; i++)
        sound[i] =
            sound[i] && memcmp(digests[i], stream_of(batch, first + i).digest, SHA256_BYTES) == 0;
    return true;
}

static bool check_streams(struct batch *batch, ffu_error *error)
{
    for (uint32_t first = 0, count; first < batch->count; first += count) {
        bool sound[SHA256_MAX_LANES] = {false};
        count = (uint32_t)min_u64(batch->count - first, SHA256_MAX_LANES);
        if (!check_settled(batch, first, count, sound, error))
            return false;
        for (uint32_t i = 0; i < count; i++) {
            struct stream stream = stream_of(batch, first + i);
            if (!sound[i] && !check_stream(batch->store->image, &stream, &sound[i], error))
                return false;
            if (!sound[i])
                batch->bad_chunk[first + i] =
                    first_chunk_of(batch->store, batch->first + first + i);
        }
    }
    return true;
}

bool batch_check(struct batch *batch, ffu_error *error)
{
    memset(batch->bad_chunk, 0, batch->count * sizeof *batch->bad_chunk);
    return (batch->store->image->compressed ? check_streams : check_chunks)(batch, error);
}

bool batch_require_sound(const struct batch *batch, ffu_error *error)
{
    for (uint32_t i = 0; i < batch->count; i++) {
        if (batch->bad_chunk[i]) {
            describe_damage(batch->store, batch->first + i, batch->bad_chunk[i], error);
            return false;
        }
    }
    return true;
}

uint32_t describe_damage(const struct store *store, uint64_t block, uint64_t chunk,
                         ffu_error *error)
{
    const ffu_image *image = store->image;
    const struct block_map *map = &store->map;
    error_set(error, FFU_ERR_INVALID, "%s: chunk %" PRIu64 " is damaged: block %" PRIu64,
              input_name_at(&image->input, block_file_offset(store, block)), chunk, block);
    if (image->store_count > 1)
        error_append(error, " of store %u", store->number);
    size_t first = block_map_find_block(map, block), end = block_map_find_block(map, block + 1);
    if (first == end) {
        error_append(error, ", which a later block overwrites");
        return 0;
    }
    /* A block that starts in a gap is named for the partition or table that it runs into. */
    const struct extent *extent = &map->extents.items[map->by_block[first]];
    uint64_t offset = extent->offset;
    for (size_t i = 0; i < store->table.partitions.count; i++) {
        uint64_t start = store->table.partitions.items[i].offset;
        if (!gpt_partition_at(&store->table, offset) && start - extent->offset < extent->length)
            offset = start;
    }
    uint64_t backup = store->table.backup_at * store->sector_size;
    if (backup && !gpt_partition_at(&store->table, offset) &&
        backup - extent->offset < extent->length)
        offset = backup;
    error_append(error, ", for disk byte %" PRIu64 " ", offset);
    gpt_append_place(&store->table, offset, error);
    if (end - first > 1)
        error_append(error, ", and for %zu more places", end - first - 1);
    const struct gpt_partition *partition = gpt_partition_at(&store->table, offset);
    return partition ? partition->number : 0;
}
