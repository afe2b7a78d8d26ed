/*
 * The plain XPRESS encoder.
 *
 * Mispredicted branches are what makes a match finder slow. So the input is taken a batch at a
 * time: one loop with no branch finds a candidate for every position and marks those that match,
 * and a second jumps from mark to mark.
 */
#include "codec/xpress.h"

#include "base/vec.h"
#include "codec/xpress_writer.h"

enum {
    HASH_BITS = 14,
    BATCH = 64, /* one bit of a word each */
    /* What may be read past a batch without a check. */
    READ_AHEAD = COPY_STEP + 8,
    CHAIN_SLOTS = 2 * PLAIN_WINDOW,
    CHAIN_DEPTH = 4,
};

/*
 * Positions are kept modulo 65536, which keeps the tables in the first-level cache. A stale or
 * unset entry still names a byte inside the data, and every candidate is compared before use.
 */
struct xpress_encoder {
    enum xpress_level level;
    uint16_t last_of_3[1 << HASH_BITS]; /* by the hash of three bytes */
    uint16_t last_of_4[1 << HASH_BITS];
    uint16_t chain[CHAIN_SLOTS]; /* by position: what last_of_4 held before it */
};

struct match {
    size_t distance, length;
};

static ALWAYS_INLINE uint32_t hash(uint32_t bytes)
{
    return bytes * 0x9E3779B1U >> (32 - HASH_BITS);
}

static ALWAYS_INLINE bool in_window(size_t distance)
{
    return distance - 1 < PLAIN_WINDOW;
}

/* Fills in each position's candidate. Bit i of the result says that the one at `at + i` matches. */
static ALWAYS_INLINE uint64_t scan_batch(struct xpress_encoder *e, const uint8_t *data, size_t at,
                                         uint16_t distances[BATCH], bool with_chain)
{
    uint64_t marks = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < BATCH; i++) {
        size_t here = at + i;
        uint32_t four = get_le32(data + here), three = four << 8;
        uint16_t *last = &e->last_of_3[hash(three)];
        uint16_t distance = (uint16_t)(here - *last);
        *last = (uint16_t)here;
        distances[i] = distance;
        uint32_t differs = (get_le32(data + here - distance) << 8 ^ three) |
                           (uint32_t)(distance - 1) / PLAIN_WINDOW;
        marks = marks >> 1 | (uint64_t)(differs == 0) << 63;
        if (with_chain) {
            last = &e->last_of_4[hash(four)];
            e->chain[here % CHAIN_SLOTS] = *last;
            *last = (uint16_t)here;
        }
    }
    return marks;
}

static ALWAYS_INLINE size_t equal_bytes(uint64_t difference)
{
    return (size_t)__builtin_ctzll(difference) / 8;
}

/* At least 16 bytes must lie between `here` and `end`. */
static ALWAYS_INLINE size_t match_length(const uint8_t *here, size_t distance, const uint8_t *end)
{
    const uint8_t *there = here - distance;
    uint64_t difference = get_le64(here) ^ get_le64(there);
    if (likely(difference))
        return equal_bytes(difference);
    size_t length = 8, limit = (size_t)min_u64((size_t)(end - here), MAX_MATCH);
    for (; length + 8 <= limit; length += 8) {
        difference = get_le64(here + length) ^ get_le64(there + length);
        if (difference)
            return length + equal_bytes(difference);
    }
    while (length < limit && here[length] == there[length])
        length++;
    return length;
}

/* Every distance costs the same, so only length counts. */
static ALWAYS_INLINE struct match improve_match(const struct xpress_encoder *e, const uint8_t *data,
                                                size_t at, const uint8_t *end, struct match best)
{
    size_t candidate = at;
    for (int depth = 0; depth < CHAIN_DEPTH; depth++) {
        candidate = e->chain[candidate % CHAIN_SLOTS];
        size_t distance = (uint16_t)(at - candidate);
        if (!in_window(distance))
            break;
        size_t length = match_length(data + at, distance, end);
        best.distance = length > best.length ? distance : best.distance;
        best.length = length > best.length ? length : best.length;
    }
    return best;
}

static ALWAYS_INLINE uint8_t *encode(struct xpress_encoder *e, const uint8_t *data, size_t length,
                                     uint8_t *stream, bool thorough)
{
    struct writer w = writer_start(stream);
    const uint8_t *end = data + length;
    size_t done = 0;
    for (size_t batch = 0; batch + BATCH + READ_AHEAD <= length;
         batch = (size_t)max_u64(batch + BATCH, done)) {
        uint16_t distances[BATCH];
        uint64_t marks = scan_batch(e, data, batch, distances, thorough);
        while (marks) {
            size_t i = (size_t)__builtin_ctzll(marks), at = batch + i;
            struct match match = {distances[i], match_length(data + at, distances[i], end)};
            if (thorough) {
                match = improve_match(e, data, at, end, match);
                if (marks >> i & 2) {
                    struct match next = improve_match(e, data, at + 1, end, (struct match){0});
                    if (next.length > match.length) {
                        match = next;
                        at++;
                    }
                }
            }
            put_literals(&w, data + done, at - done);
            put_match(&w, match.distance, match.length);
            done = at + match.length;
            if (done - batch >= BATCH)
                break;
            marks &= UINT64_MAX << (done - batch);
        }
    }
    put_literals_exactly(&w, data + done, length - done);
    return writer_finish(&w);
}

static uint8_t *encode_fast(struct xpress_encoder *e, const uint8_t *data, size_t length,
                            uint8_t *stream)
{
    return encode(e, data, length, stream, false);
}

static uint8_t *encode_max(struct xpress_encoder *e, const uint8_t *data, size_t length,
                           uint8_t *stream)
{
    memset(e->last_of_4, 0, sizeof e->last_of_4);
    memset(e->chain, 0, sizeof e->chain);
    return encode(e, data, length, stream, true);
}

size_t xpress_encode(struct xpress_encoder *encoder, const uint8_t *data, size_t length,
                     uint8_t *stream)
{
    memset(encoder->last_of_3, 0, sizeof encoder->last_of_3);
    uint8_t *end =
        (encoder->level == XPRESS_MAX ? encode_max : encode_fast)(encoder, data, length, stream);
    if (end == stream + length) {
        /* A reader may take that size for stored data. Literals alone are always longer. */
        struct writer w = writer_start(stream);
        put_literals_exactly(&w, data, length);
        end = writer_finish(&w);
    }
    return (size_t)(end - stream);
}

size_t xpress_bound(size_t length)
{
    return length + 4 * (length / GROUP_ITEMS + 1) + COPY_STEP;
}

struct xpress_encoder *xpress_encoder_new(enum xpress_level level, ffu_error *error)
{
    struct xpress_encoder *encoder = allocate(1, sizeof *encoder, error);
    if (encoder)
        encoder->level = level;
    return encoder;
}

void xpress_encoder_free(struct xpress_encoder *encoder)
{
    free(encoder);
}
