/* Turns literals and matches into a plain stream, which lz77.h describes. */
#ifndef CODEC_XPRESS_WRITER_H
#define CODEC_XPRESS_WRITER_H

#include "codec/lz77.h"

/* The most that the 16-bit length holds. Not every decoder knows the later 32-bit form. */
#define MAX_MATCH (UINT16_MAX + MIN_MATCH)

struct writer {
    uint8_t *out;
    uint8_t *flags_at;
    uint8_t *nibble_at; /* the byte whose high half is free, when `half_free` */
    uint32_t flags;
    unsigned room; /* items left in this group: 1 to GROUP_ITEMS */
    unsigned half_free;
};

static ALWAYS_INLINE struct writer writer_start(uint8_t *stream)
{
    return (struct writer){
        .out = stream + 4, .flags_at = stream, .nibble_at = stream, .room = GROUP_ITEMS};
}

static ALWAYS_INLINE void next_group(struct writer *w)
{
    put_le32(w->flags_at, w->flags);
    w->flags_at = w->out;
    w->out += 4;
    w->flags = 0;
    w->room = GROUP_ITEMS;
}

/* Reads up to COPY_STEP bytes past the literals. */
static ALWAYS_INLINE void put_literals(struct writer *w, const uint8_t *from, size_t count)
{
    memcpy(w->out, from, GROUP_ITEMS);
    while (unlikely(count >= w->room)) {
        from += w->room;
        count -= w->room;
        w->out += w->room;
        next_group(w);
        memcpy(w->out, from, GROUP_ITEMS);
    }
    w->out += count;
    w->room -= (unsigned)count;
}

static ALWAYS_INLINE void put_literals_exactly(struct writer *w, const uint8_t *from, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        *w->out++ = from[i];
        if (--w->room == 0)
            next_group(w);
    }
}

static ALWAYS_INLINE void put_match(struct writer *w, size_t distance, size_t length)
{
    size_t field = length - MIN_MATCH;
    put_le16(w->out, (uint16_t)((distance - 1) << 3 | min_u64(field, FULL_WORD)));
    w->out += 2;

    /* No branch: a short match adds a nibble of 0 to a byte that is not yet part of the stream. */
    unsigned is_long = field >= FULL_WORD;
    unsigned nibble = (unsigned)min_u64(field - FULL_WORD, FULL_NIBBLE) & -is_long;
    *w->out = 0;
    w->nibble_at = w->half_free ? w->nibble_at : w->out;
    *w->nibble_at |= (uint8_t)(nibble << w->half_free * 4);
    w->out += is_long & ~w->half_free;
    w->half_free ^= is_long;

    if (unlikely(field >= FULL_WORD + FULL_NIBBLE)) {
        size_t more = field - (FULL_WORD + FULL_NIBBLE);
        *w->out++ = (uint8_t)min_u64(more, FULL_BYTE);
        if (more >= FULL_BYTE) {
            put_le16(w->out, (uint16_t)field);
            w->out += 2;
        }
    }
    w->flags |= 1U << --w->room;
    if (unlikely(w->room == 0))
        next_group(w);
}

/* Returns the stream's end. */
static ALWAYS_INLINE uint8_t *writer_finish(struct writer *w)
{
    put_le32(w->flags_at, w->flags | UINT32_MAX >> (GROUP_ITEMS - w->room));
    return w->out;
}

#endif
