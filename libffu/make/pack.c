#include "make/pack.h"

#include "base/monitor.h"
#include "base/pipeline.h"
#include "codec/xpress.h"
#include "make/plan_read.h"

#define MAX_ITEM_BLOCKS 64U
/* A direct read waits for the disk; extra workers keep the cores and the disk busy meanwhile. */
#define EXTRA_DEVICE_WORKERS 2U
/* Such a slot holds its blocks twice, and more of them would pass the memory bound. */
#define MAX_COMPRESSING_SLOTS 14U

struct packed_block {
    const uint8_t *bytes;
    uint32_t length;
    uint8_t digest[SHA256_BYTES];
};

struct piece {
    struct block_run run;
    bool all_zero;  /* then it is never read, and may be of any length */
    uint32_t first; /* of the item's blocks */
};

/* Short runs share an item, so that the hash kernel has a block for each of its lanes. */
struct item {
    struct piece pieces[MAX_ITEM_BLOCKS];
    uint32_t piece_count, block_count;
    struct buffer *buffer;
    uint8_t *streams;
    struct packed_block blocks[MAX_ITEM_BLOCKS];
};

struct packer {
    struct packing *packing;
    const struct disk_plan *plan;
    const struct block_order *order;
    struct store_header *header;
    uint32_t block_size, item_blocks;
    struct sha256_kernel kernel;
    struct item *items, zero;
    struct buffer_pool pool;
    struct xpress_encoder **encoders; /* one for each worker */

    size_t run;
    uint32_t taken; /* of that run */
    struct range probed;
    enum content probed_content;
};

bool packing_tick(void *context, ffu_error *error)
{
    const struct packing *packing = context;
    ffu_progress progress = packing->progress;
    progress.done -= progress.done && progress.done == progress.total;
    return monitor_progress(packing->options->monitor, progress, error);
}

static uint64_t offset_of(const struct packer *packer, const struct block_run *run)
{
    return block_run_offset(run, packer->plan->table.disk_size, packer->block_size);
}

/* Shortens a run of data so that it is all hole or unused, or ends where such space starts. */
static bool trim_at_hole(struct packer *packer, struct piece *piece, ffu_error *error)
{
    const struct disk_plan *plan = packer->plan;
    uint64_t offset = offset_of(packer, &piece->run);
    if (offset >= plan->source->size)
        return true;
    if (offset < packer->probed.start || offset >= packer->probed.end) {
        packer->probed.start = offset;
        if (!source_probe(plan->source, offset, &packer->probed_content, &packer->probed.end,
                          error))
            return false;
    }
    uint64_t end = packer->probed.end;
    bool is_hole = packer->probed_content != CONTENT_DATA;
    if (!is_hole) {
        struct range unused = plan_next_long_unused(plan, offset, end);
        is_hole = unused.start == offset;
        end = is_hole ? unused.end : unused.start;
    }
    for (size_t i = 0; is_hole && i < plan->mends.count; i++)
        if (plan->mends.items[i].offset + plan->mends.items[i].length > offset)
            end = min_u64(end, max_u64(offset, plan->mends.items[i].offset));
    uint64_t whole = (end - offset) / packer->block_size;
    piece->all_zero = is_hole && whole > 0;
    uint64_t count =
        piece->all_zero ? whole : max_u64(divide_up(end - offset, packer->block_size), 1);
    piece->run.count = (uint32_t)min_u64(piece->run.count, count);
    return true;
}

static uint8_t *block_in(const struct packer *packer, const struct item *item, uint32_t index)
{
    return item->buffer->data + (size_t)index * packer->block_size;
}

static bool read_piece(const struct packer *packer, const struct item *item,
                       const struct piece *piece, ffu_error *error)
{
    if (piece->all_zero)
        return true;
    uint8_t *data = block_in(packer, item, piece->first);
    size_t length = (size_t)piece->run.count * packer->block_size;
    uint64_t offset = offset_of(packer, &piece->run);
    if (!plan_read(packer->plan, data, length, offset, error))
        return false;
    if (piece->run.role != ROLE_DATA)
        patches_overlay(piece->run.role == ROLE_FINAL ? &packer->order->final_table
                                                      : &packer->order->flash_only_table,
                        data, length, offset);
    return true;
}

static bool add_piece(struct packer *packer, struct item *item, ffu_error *error)
{
    const struct block_run *run = &packer->order->runs.items[packer->run];
    struct piece *piece = &item->pieces[item->piece_count++];
    *piece = (struct piece){*run, run->role == ROLE_INITIAL, item->block_count};
    piece->run.index += packer->taken;
    piece->run.count -= packer->taken;
    if (run->role == ROLE_DATA && !trim_at_hole(packer, piece, error))
        return false;
    if (!piece->all_zero || packer->packing->options->no_dedup) {
        piece->run.count =
            (uint32_t)min_u64(piece->run.count, packer->item_blocks - item->block_count);
        item->block_count += piece->run.count;
    }
    packer->taken += piece->run.count;
    if (packer->taken == run->count) {
        packer->run++;
        packer->taken = 0;
    }
    return !packer->plan->source->sequential || read_piece(packer, item, piece, error);
}

static bool next_item(void *context, unsigned slot, bool *ended, ffu_error *error)
{
    struct packer *packer = context;
    *ended = packer->run == packer->order->runs.count;
    if (*ended)
        return true;
    struct item *item = &packer->items[slot];
    if (!item->buffer)
        item->buffer = buffer_pool_take(&packer->pool, error);
    item->piece_count = item->block_count = 0;
    bool ok = item->buffer;
    while (ok && packer->run < packer->order->runs.count && item->piece_count < MAX_ITEM_BLOCKS &&
           item->block_count < packer->item_blocks)
        ok = add_piece(packer, item, error);
    return ok;
}

static bool compress_block(struct packer *packer, struct item *item, uint32_t index,
                           unsigned worker, ffu_error *error)
{
    size_t room = xpress_bound(packer->block_size);
    struct xpress_encoder **encoder = &packer->encoders[worker];
    bool max = packer->packing->options->compression == FFU_COMPRESS_XPRESS_MAX;
    if (!*encoder)
        *encoder = xpress_encoder_new(max ? XPRESS_MAX : XPRESS_FAST, error);
    if (!item->streams)
        item->streams = allocate(packer->item_blocks, room, error);
    if (!*encoder || !item->streams)
        return false;
    struct packed_block *block = &item->blocks[index];
    uint8_t *stream = item->streams + index * room;
    block->length = (uint32_t)xpress_encode(*encoder, block->bytes, packer->block_size, stream);
    block->bytes = stream;
    return true;
}

/* Hashes and compresses the item's blocks that `indexes` names. */
static bool pack_blocks(struct packer *packer, struct item *item, const uint32_t *indexes,
                        size_t count, unsigned worker, ffu_error *error)
{
    struct sha256_job jobs[MAX_ITEM_BLOCKS];
    for (size_t i = 0; i < count; i++) {
        struct packed_block *block = &item->blocks[indexes[i]];
        *block = (struct packed_block){block_in(packer, item, indexes[i]), packer->block_size, {0}};
        jobs[i] = (struct sha256_job){block->bytes, block->length, block->digest};
    }
    bool ok = !count || sha256_many(&packer->kernel, jobs, count, error);
    for (size_t i = 0; ok && packer->packing->writer.compressed && i < count; i++)
        ok = compress_block(packer, item, indexes[i], worker, error);
    return ok;
}

/* Spares an edit the second hashing of each block that it leaves alone. */
static bool take_known(const struct packer *packer, struct item *item, const struct piece *piece,
                       uint32_t index)
{
    struct block_run run = piece->run;
    run.index += index - piece->first;
    uint64_t offset = offset_of(packer, &run);
    const uint8_t *digest = plan_known_digest(packer->plan, offset, packer->block_size);
    if (!digest || packer->packing->writer.compressed || run.role == ROLE_FLASH_ONLY ||
        patches_touch(&packer->order->final_table, offset, packer->block_size))
        return false;
    item->blocks[index] =
        (struct packed_block){block_in(packer, item, index), packer->block_size, {0}};
    memcpy(item->blocks[index].digest, digest, SHA256_BYTES);
    return true;
}

static bool pack_item(void *context, unsigned slot, unsigned worker, ffu_error *error)
{
    struct packer *packer = context;
    struct item *item = &packer->items[slot];
    uint32_t with_data[MAX_ITEM_BLOCKS];
    size_t count = 0;
    for (struct piece *piece = item->pieces; piece < item->pieces + item->piece_count; piece++) {
        if (!packer->plan->source->sequential && !read_piece(packer, item, piece, error))
            return false;
        for (uint32_t i = piece->first; !piece->all_zero && i < piece->first + piece->run.count;
             i++)
            if (all_zero(block_in(packer, item, i), packer->block_size))
                item->blocks[i] = packer->zero.blocks[0];
            else if (!take_known(packer, item, piece, i))
                with_data[count++] = i;
    }
    return pack_blocks(packer, item, with_data, count, worker, error);
}

static void note_table_block(struct store_header *header, enum block_role role, uint32_t block)
{
    struct block_range *range = role == ROLE_INITIAL      ? &header->initial
                                : role == ROLE_FLASH_ONLY ? &header->flash_only
                                                          : &header->final;
    if (!range->count++)
        range->index = block;
}

static bool store_block(struct packer *packer, const struct packed_block *block,
                        struct block_run run, ffu_error *error)
{
    struct writer *writer = &packer->packing->writer;
    /* Table blocks are never shared: some readers skip them, and all go by their order. */
    bool shared = run.role == ROLE_DATA && !packer->packing->options->no_dedup;
    uint32_t number;
    if (!(shared && writer_find_block(writer, block->digest, &number)) &&
        !(writer_add_block(writer, block->digest, block->length, shared, &number, error) &&
          image_file_append(&packer->packing->file, block->bytes, block->length, error)))
        return false;
    if (run.role != ROLE_DATA)
        note_table_block(packer->header, run.role, number);
    bool wipes_backup = run.role == ROLE_INITIAL && packer->plan->table.scheme == GPT_SCHEME_GPT;
    return writer_place_block(
               writer, (struct location_run){number, run.index, run.count, run.from_end}, error) &&
           (!wipes_backup ||
            writer_place_block(writer, (struct location_run){number, 0, 1, true}, error));
}

static bool store_item(void *context, unsigned slot, ffu_error *error)
{
    struct packer *packer = context;
    struct item *item = &packer->items[slot];
    for (struct piece *piece = item->pieces; piece < item->pieces + item->piece_count; piece++) {
        struct block_run run = piece->run;
        if (!piece->all_zero || packer->packing->options->no_dedup)
            run.count = 1;
        for (uint32_t i = 0; i < piece->run.count; i += run.count, run.index += run.count)
            if (!store_block(
                    packer, piece->all_zero ? packer->zero.blocks : &item->blocks[piece->first + i],
                    run, error))
                return false;
        packer->packing->progress.done += (uint64_t)piece->run.count * packer->block_size;
    }
    return true;
}

static bool tick(void *context, ffu_error *error)
{
    return packing_tick(((struct packer *)context)->packing, error);
}

static void abandon(void *context)
{
    ((struct packer *)context)->plan->source->abandoned = true;
}

static void free_item(struct item *item)
{
    buffer_release(item->buffer);
    free(item->streams);
}

bool pack_store(struct packing *packing, const struct disk_plan *plan,
                const struct block_order *order, ffu_error *error)
{
    struct writer *writer = &packing->writer;
    struct writer_store *store = writer_start_store(writer, plan->device_path, &plan->validation,
                                                    plan->validation_count, error);
    if (!store)
        return false;
    store->header.partial_update = plan->partial;
    struct packer packer = {
        .packing = packing,
        .plan = plan,
        .order = order,
        .header = &store->header,
        .block_size = writer->block_size,
        .item_blocks = (uint32_t)min_u64(MIB / writer->block_size, MAX_ITEM_BLOCKS),
    };
    struct pipeline pipeline = {.context = &packer,
                                .fill = next_item,
                                .work = pack_item,
                                .drain = store_item,
                                .tick = tick,
                                .abort = abandon};
    pipeline_size(&pipeline, packing->options->threads);
    if (!packing->options->threads && strcmp(plan->source->format, "device") == 0)
        pipeline_size(&pipeline, pipeline.workers + EXTRA_DEVICE_WORKERS);
    if (writer->compressed)
        pipeline.slots =
            (unsigned)min_u64(pipeline.slots, max_u64(pipeline.workers, MAX_COMPRESSING_SLOTS));
    packer.items = allocate(pipeline.slots, sizeof *packer.items, error);
    packer.encoders = allocate(pipeline.workers, sizeof(struct xpress_encoder *), error);
    packer.pool.size = (size_t)packer.item_blocks * packer.block_size;
    packer.zero.buffer = buffer_new(packer.block_size, error);
    bool ok = packer.items && packer.encoders && packer.zero.buffer &&
              sha256_kernel_choose(&packer.kernel, error) &&
              memset(packer.zero.buffer->data, 0, packer.block_size) &&
              pack_blocks(&packer, &packer.zero, (uint32_t[]){0}, 1, 0, error) &&
              pipeline_run(&pipeline, error);
    /* Microsoft's reader takes the final range's end as the number of descriptors. */
    store->header.final.index = writer_block_count(writer) - store->header.final.count;
    for (unsigned i = 0; packer.items && i < pipeline.slots; i++)
        free_item(&packer.items[i]);
    for (unsigned i = 0; packer.encoders && i < pipeline.workers; i++)
        xpress_encoder_free(packer.encoders[i]);
    free_item(&packer.zero);
    buffer_pool_free(&packer.pool);
    free(packer.items);
    free(packer.encoders);
    return ok && writer_end_store(writer, error);
}
