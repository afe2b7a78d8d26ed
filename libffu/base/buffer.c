#include "base/buffer.h"

#include "base/bytes.h"

void *allocate_aligned(size_t size, ffu_error *error)
{
    void *memory = aligned_alloc(BUFFER_ALIGNMENT, round_up(size ? size : 1, BUFFER_ALIGNMENT));
    if (!memory)
        error_set(error, FFU_ERR_MEMORY, "out of memory");
    return memory;
}

struct buffer *buffer_new(size_t size, ffu_error *error)
{
    struct buffer *buffer = allocate(1, sizeof *buffer, error);
    if (!buffer)
        return NULL;
    buffer->holders = 1;
    buffer->data = allocate_aligned(size, error);
    if (!buffer->data) {
        free(buffer);
        return NULL;
    }
    return buffer;
}

struct buffer *buffer_hold(struct buffer *buffer)
{
    if (buffer)
        buffer->holders++;
    return buffer;
}

void buffer_release(struct buffer *buffer)
{
    if (buffer && --buffer->holders == 0) {
        free(buffer->data);
        free(buffer);
    }
}

struct buffer *buffer_pool_take(struct buffer_pool *pool, ffu_error *error)
{
    for (size_t i = 0; i < pool->buffers.count; i++)
        if (pool->buffers.items[i]->holders == 1)
            return buffer_hold(pool->buffers.items[i]);
    if (!vec_reserve(&pool->buffers, 1, error))
        return NULL;
    struct buffer *buffer = buffer_new(pool->size, error);
    if (buffer)
        pool->buffers.items[pool->buffers.count++] = buffer;
    return buffer_hold(buffer);
}

void buffer_pool_free(struct buffer_pool *pool)
{
    for (size_t i = 0; i < pool->buffers.count; i++)
        buffer_release(pool->buffers.items[i]);
    free(pool->buffers.items);
    *pool = (struct buffer_pool){0};
}
