#include "base/vec.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

bool vec_grow(void *items_pointer, size_t *capacity, size_t count, size_t extra, size_t item_size,
              ffu_error *error)
{
    if (extra <= *capacity - count)
        return true;
    if (extra > SIZE_MAX / 2 - count)
        return fail_memory(error);
    size_t wanted = *capacity + *capacity / 2 + 8;
    if (wanted < count + extra)
        wanted = count + extra;
    void *items;
    memcpy(&items, items_pointer, sizeof items);
    items = reallocarray(items, wanted, item_size);
    if (!items)
        return fail_memory(error);
    memcpy(items_pointer, &items, sizeof items);
    *capacity = wanted;
    return true;
}

bool bytes_append(byte_vec *bytes, const void *data, size_t length, ffu_error *error)
{
    if (!vec_reserve(bytes, length, error))
        return false;
    if (length)
        memcpy(bytes->items + bytes->count, data, length);
    bytes->count += length;
    return true;
}

bool bytes_printf(byte_vec *bytes, ffu_error *error, const char *format, ...)
{
    char *text;
    va_list args;
    va_start(args, format);
    int length = vasprintf(&text, format, args);
    va_end(args);
    if (length < 0)
        return fail_memory(error);
    bool ok = bytes_append(bytes, text, (size_t)length + 1, error);
    if (ok)
        bytes->count--;
    free(text);
    return ok;
}

static void *or_fail(void *memory, ffu_error *error)
{
    if (!memory)
        error_set(error, FFU_ERR_MEMORY, "out of memory");
    return memory;
}

void *allocate(size_t count, size_t size, ffu_error *error)
{
    return or_fail(calloc(count ? count : 1, size ? size : 1), error);
}

char *copy_text(const char *text, ffu_error *error)
{
    return or_fail(strdup(text), error);
}

char *format_text(ffu_error *error, const char *format, ...)
{
    char *text;
    va_list args;
    va_start(args, format);
    int length = vasprintf(&text, format, args);
    va_end(args);
    return or_fail(length < 0 ? NULL : text, error);
}
