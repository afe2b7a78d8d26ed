#include "inspect/payload.h"

#include "base/monitor.h"
#include "base/pipeline.h"
#include "format/image.h"
#include "os/thread.h"

/* Going backwards, so much is read forwards at a time: enough for read-ahead to pay. */
#define STRETCH_BATCHES 64U

struct item {
    struct batch batch;
    struct buffer *buffer;
    double read_seconds, check_seconds;
};

struct walk {
    const struct payload_pass *pass;
    struct item *items;
    unsigned slots;
    struct buffer_pool pool;
    const struct store *store;
    uint32_t stores_begun;
    uint64_t start, block, end; /* the present stretch of its blocks, and the next one in that */
    ffu_progress progress;
};

static bool is_skipped(const struct payload_pass *pass, const struct store *store)
{
    return pass->skipped_stores >> (store->number - 1) & 1;
}

static bool is_read(const struct payload_pass *pass, const struct store *store)
{
    return !is_skipped(pass, store) || !pass->image->input.seekable;
}

static bool next_stretch(struct walk *walk)
{
    const ffu_image *image = walk->pass->image;
    bool backwards = walk->pass->backwards && image->input.seekable;
    while (!walk->start) {
        if (walk->stores_begun == image->store_count)
            return false;
        uint32_t turn = walk->stores_begun++;
        walk->store = &image->stores[backwards ? image->store_count - 1 - turn : turn];
        walk->start = is_read(walk->pass, walk->store) ? walk->store->block_count : 0;
    }
    uint64_t blocks = (uint64_t)STRETCH_BATCHES * batch_blocks(walk->store, walk->slots);
    walk->end = walk->start;
    walk->block = walk->start = backwards ? round_down(walk->end - 1, blocks) : 0;
    return true;
}

/* Steps to the next block to read, and gives the end of its run. 0 after the last. */
static uint64_t next_run(struct walk *walk)
{
    while (walk->block < walk->end || next_stretch(walk)) {
        if (!walk->pass->needed_blocks)
            return walk->end;
        const range_set *needed = &walk->pass->needed_blocks[walk->store->number - 1];
        size_t next = ranges_find(needed, walk->block);
        walk->block =
            next < needed->count ? max_u64(walk->block, needed->items[next].start) : walk->end;
        if (walk->block < walk->end)
            return min_u64(walk->end, needed->items[next].end);
    }
    return 0;
}

static bool timed(bool (*step)(struct batch *, ffu_error *), struct batch *batch, double *seconds,
                  ffu_error *error)
{
    double start = monotonic_seconds();
    bool ok = step(batch, error);
    *seconds = monotonic_seconds() - start;
    return ok;
}

static bool next_batch(void *context, unsigned slot, bool *ended, ffu_error *error)
{
    struct walk *walk = context;
    uint64_t end = next_run(walk);
    *ended = !end;
    if (*ended)
        return true;
    struct item *item = &walk->items[slot];
    item->buffer = buffer_pool_take(&walk->pool, error);
    if (!item->buffer)
        return false;
    struct batch *batch = &item->batch;
    batch->store = walk->store;
    batch->first = walk->block;
    batch->count = (uint32_t)min_u64(batch_blocks(batch->store, walk->slots), end - walk->block);
    batch->memory = item->buffer->data;
    walk->block += batch->count;
    return walk->pass->image->input.seekable ||
           timed(batch_fetch, batch, &item->read_seconds, error);
}

static bool check_batch(void *context, unsigned slot, unsigned worker, ffu_error *error)
{
    (void)worker;
    struct walk *walk = context;
    struct item *item = &walk->items[slot];
    return (!walk->pass->image->input.seekable ||
            timed(batch_fetch, &item->batch, &item->read_seconds, error)) &&
           timed(batch_check, &item->batch, &item->check_seconds, error);
}

static bool keep_held_blocks(const struct batch *batch, ffu_error *error)
{
    const struct store *store = batch->store;
    for (uint32_t i = 0; store->held_blocks.count && i < batch->count; i++) {
        uint64_t block = batch->first + i;
        if (!batch->bad_chunk[i] && ranges_has(&store->held_blocks, block) &&
            !cache_add(store, block, batch->data + (size_t)i * store->header.block_size, error))
            return false;
    }
    return true;
}

static bool hand_on(void *context, unsigned slot, ffu_error *error)
{
    struct walk *walk = context;
    const struct payload_pass *pass = walk->pass;
    struct item *item = &walk->items[slot];
    const struct batch *batch = &item->batch;
    bool ok = (pass->tolerate_damage || batch_require_sound(batch, error)) &&
              keep_held_blocks(batch, error) &&
              (!pass->take || is_skipped(pass, batch->store) ||
               pass->take(pass->context, batch, item->buffer, error));
    walk->progress.done += (uint64_t)batch->count * batch->store->header.block_size;
    if (pass->pace) {
        pass->pace->progress = walk->progress;
        pass->pace->read_seconds += item->read_seconds;
        pass->pace->check_seconds += item->check_seconds;
    }
    buffer_release(item->buffer);
    item->buffer = NULL;
    return ok;
}

static bool tick(void *context, ffu_error *error)
{
    const struct walk *walk = context;
    const struct payload_pass *pass = walk->pass;
    return (!pass->phase || monitor_progress(pass->monitor, walk->progress, error)) &&
           (!pass->tick || pass->tick(pass->context, error));
}

static void stop_waiting(void *context)
{
    ((struct walk *)context)->pass->image->input.abandoned = true;
}

static bool finish_pipe(const struct payload_pass *pass, ffu_error *error)
{
    pass->image->input.monitor = pass->monitor;
    bool ok = image_finish_pipe(pass->image, error);
    pass->image->input.monitor = NULL;
    return ok;
}

bool payload_run(const struct payload_pass *pass, ffu_error *error)
{
    ffu_image *image = pass->image;
    struct walk walk = {.pass = pass, .progress.phase = pass->phase};
    struct pipeline pipeline = {.context = &walk,
                                .fill = next_batch,
                                .work = check_batch,
                                .drain = hand_on,
                                .tick = tick,
                                .abort = stop_waiting};
    pipeline_size(&pipeline, pass->threads);
    walk.slots = pipeline.slots;
    for (uint32_t i = 0; i < image->store_count; i++) {
        const struct store *store = &image->stores[i];
        walk.pool.size = (size_t)max_u64(
            walk.pool.size, batch_memory_bytes(store, batch_blocks(store, walk.slots)));
        uint64_t blocks =
            pass->needed_blocks ? ranges_bytes(&pass->needed_blocks[i]) : store->block_count;
        if (is_read(pass, store))
            walk.progress.total += blocks * store->header.block_size;
    }
    walk.items = allocate(pipeline.slots, sizeof *walk.items, error);
    bool ok = walk.items && pipeline_run(&pipeline, error) &&
              (image->input.seekable || finish_pipe(pass, error));
    for (unsigned i = 0; walk.items && i < pipeline.slots; i++) {
        buffer_release(walk.items[i].buffer);
        free(walk.items[i].batch.streams.items);
    }
    free(walk.items);
    image->info.compression = compression_name(image); /* the blocks may have settled it */
    buffer_pool_free(&walk.pool);
    return ok;
}
