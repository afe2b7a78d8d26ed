/*
 * What the XPRESS coders share.
 *
 * A plain stream is a series of groups: a 32-bit flag word, then the 32 items that it governs, top
 * bit first. A 0 is a literal byte. A 1 is a 16-bit word with the distance and three bits of
 * length. A length that fills its field goes on in a nibble (two matches share the byte), then in
 * a byte, and is then given whole in 16 or 32 bits. Windows stops at a match flag that has no
 * input left, so every stream ends with at least one spare flag of 1.
 */
#ifndef CODEC_LZ77_H
#define CODEC_LZ77_H

#include "base/bytes.h"
#include "base/error.h"

#define ALWAYS_INLINE inline __attribute__((always_inline))
#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

enum {
    MIN_MATCH = 3,
    PLAIN_WINDOW = 8192,
    GROUP_ITEMS = 32,
    FULL_WORD = 7,
    FULL_NIBBLE = 15,
    FULL_BYTE = 255,
    /* Copies of a fixed size need no branch on the length. They spill this far past their end. */
    COPY_STEP = 32,
};

static inline bool check_match(size_t at, size_t distance, uint64_t length, size_t size,
                               ffu_error *error)
{
    return (distance <= at && length <= size - at) ||
           fail(error, FFU_ERR_INVALID,
                "the XPRESS match at byte %zu (%" PRIu64 " bytes from %zu back) leaves the "
                "%zu-byte block",
                at, length, distance, size);
}

static inline bool fail_left_over(size_t left, size_t size, ffu_error *error)
{
    return fail(error, FFU_ERR_INVALID, "the XPRESS stream has %zu bytes left after giving all %zu",
                left, size);
}

/* Repeats the bytes that lie `distance` before `out`, and writes nothing past out + length. */
static inline void copy_match_exactly(uint8_t *out, size_t distance, size_t length)
{
    const uint8_t *from = out - distance;
    /* Each copy doubles the pattern, so none overlaps its own source. */
    for (size_t step = distance; length > step; step *= 2) {
        memcpy(out, from, step);
        out += step;
        length -= step;
    }
    memcpy(out, from, length);
}

/* The same, but may spill up to COPY_STEP bytes. */
static ALWAYS_INLINE void copy_match(uint8_t *out, size_t distance, size_t length)
{
    const uint8_t *from = out - distance, *end = out + length;
    if (likely(distance >= 16)) {
        do {
            memcpy(out, from, 16);
            memcpy(out + 16, from + 16, 16);
            out += 32;
            from += 32;
        } while (unlikely(out < end));
    } else if (distance == 1) {
        uint8_t byte = *from;
        for (; out < end; out += 32)
            memset(out, byte, 32);
    } else {
        /* Only `distance` bytes of each copy are right; the next one overwrites the others. */
        do {
            memmove(out, from, 16);
            out += distance;
            distance *= 2;
        } while (distance < 16 && out < end);
        for (; out < end; out += 16, from += 16)
            memcpy(out, from, 16);
    }
}

#endif
