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
    HASH_BITS = 15,
    BATCH = 64, /* one bit of a word each */
    /* What may be read past a batch without a check. */
    READ_AHEAD = COPY_STEP + 8,
    /*
     * The fast level looks a position up by four bytes and half of the next. That passes over
     * most four-byte matches, which save little and take as long to decode as any other: the
     * stream is 2 % larger, and decodes 6 % faster.
     */
    FAST_KEY_BITS = 36,
    MAX_KEY_BITS = 24,
    CHAIN_KEY_BITS = 32,
    CHAIN_SLOTS = 2 * PLAIN_WINDOW,
    /* Twice the depth gives 1 % less size for 15 % less speed. */
    CHAIN_DEPTH = 8,
};

/*
 * Positions are kept modulo 65536, which keeps the tables small. A stale or unset entry still names
 * a byte inside the data, and every candidate is compared before use.
 */
struct xpress_encoder {
    enum xpress_level level;
    uint16_t latest[1 << HASH_BITS];
    uint16_t chain_heads[1 << HASH_BITS];
    uint16_t chain[CHAIN_SLOTS]; /* by position: the head that it replaced */
};

struct batch {
    size_t start;
    uint64_t marks;       /* bit i: the candidate for start + i matches */
    uint16_t gaps[BATCH]; /* each candidate's distance, less one */
};

struct match {
    size_t at, distance, length;
};

static ALWAYS_INLINE size_t hash(uint64_t bytes, unsigned key_bits)
{
    return (size_t)((bytes << (64 - key_bits)) * UINT64_C(0x9E3779B185EBCA87) >> (64 - HASH_BITS));
}

/* A batch starts at 1 or later, so that every position has a byte before it. */
static ALWAYS_INLINE void scan_batch(struct xpress_encoder *e, const uint8_t *data,
                                     struct batch *batch, bool thorough)
{
    const unsigned unchecked_bits = thorough ? 8 : 0;
    uint8_t hits[BATCH];
#pragma GCC unroll 8
    for (size_t i = 0; i < BATCH; i++) {
        size_t at = batch->start + i;
        uint64_t bytes = get_le64(data + at);
        uint16_t *latest = &e->latest[hash(bytes, thorough ? MAX_KEY_BITS : FAST_KEY_BITS)];
        /* One that is too far back folds into the window, and then fails the comparison. */
        size_t gap = (at - 1 - *latest) % PLAIN_WINDOW;
        *latest = (uint16_t)at;
        batch->gaps[i] = (uint16_t)gap;
        hits[i] = (get_le32(data + at - 1 - gap) ^ (uint32_t)bytes) << unchecked_bits == 0;
        if (thorough) {
            uint16_t *head = &e->chain_heads[hash(bytes, CHAIN_KEY_BITS)];
            e->chain[at % CHAIN_SLOTS] = *head;
            *head = (uint16_t)at;
        }
    }
    batch->marks = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < BATCH; i += 8) /* the product has the eight hits in its top byte */
        batch->marks |= get_le64(hits + i) * UINT64_C(0x0102040810204080) >> 56 << i;
}

static ALWAYS_INLINE size_t equal_bytes(uint64_t difference)
{
    return (size_t)__builtin_ctzll(difference) / 8;
}

/* At least 16 bytes must lie between `here` and `end`. Those are compared with one branch. */
static ALWAYS_INLINE size_t match_length(const uint8_t *here, size_t distance, const uint8_t *end)
{
    const uint8_t *there = here - distance;
    uint64_t difference = get_le64(here) ^ get_le64(there);
    uint64_t first_is_equal = -(uint64_t)(difference == 0);
    difference |= (get_le64(here + 8) ^ get_le64(there + 8)) & first_is_equal;
    if (likely(difference))
        return equal_bytes(difference) + (size_t)(8 & first_is_equal);
    size_t length = 16, limit = (size_t)min_u64((size_t)(end - here), MAX_MATCH);
    for (; length + 8 <= limit; length += 8) {
        difference = get_le64(here + length) ^ get_le64(there + length);
        if (difference)
            return length + equal_bytes(difference);
    }
    while (length < limit && here[length] == there[length])
        length++;
    return length;
}

/* Written with masks, because compilers would turn `?:` into a branch. */
static ALWAYS_INLINE struct match choose(bool take_second, struct match first, struct match second)
{
    size_t mask = -(size_t)take_second;
    return (struct match){first.at ^ ((first.at ^ second.at) & mask),
                          first.distance ^ ((first.distance ^ second.distance) & mask),
                          first.length ^ ((first.length ^ second.length) & mask)};
}

static ALWAYS_INLINE struct match marked_match(const struct batch *batch, size_t i,
                                               const uint8_t *data, const uint8_t *end)
{
    size_t at = batch->start + i, distance = batch->gaps[i] + 1U;
    return (struct match){at, distance, match_length(data + at, distance, end)};
}

/* Every distance costs the same, so only length counts. */
static ALWAYS_INLINE struct match search_chain(const struct xpress_encoder *e, const uint8_t *data,
                                               const uint8_t *end, struct match best)
{
    size_t at = best.at, candidate = at;
    for (int depth = 0; depth < CHAIN_DEPTH; depth++) {
        candidate = e->chain[candidate % CHAIN_SLOTS];
        size_t distance = (uint16_t)(at - candidate);
        if (distance - 1 >= PLAIN_WINDOW)
            break;
        size_t length = match_length(data + at, distance, end);
        best = choose(length > best.length, best, (struct match){at, distance, length});
    }
    return best;
}

/* The match at the first mark or, if that is worth a literal, the one a byte later. */
static ALWAYS_INLINE struct match next_match(const struct xpress_encoder *e,
                                             const struct batch *batch, const uint8_t *data,
                                             const uint8_t *end, bool thorough)
{
    size_t i = (size_t)__builtin_ctzll(batch->marks), next_is_marked = batch->marks >> i >> 1 & 1;
    struct match match = marked_match(batch, i, data, end);
    if (!thorough) {
        struct match later = marked_match(batch, i + next_is_marked, data, end);
        return choose(later.length > match.length + 1, match, later);
    }
    match = search_chain(e, data, end, match);
    if (!next_is_marked)
        return match;
    struct match later = search_chain(e, data, end, (struct match){.at = match.at + 1});
    return choose(later.length > match.length, match, later);
}

static ALWAYS_INLINE uint8_t *encode(struct xpress_encoder *e, const uint8_t *data, size_t length,
                                     uint8_t *stream, bool thorough)
{
    struct writer w = writer_start(stream);
    struct batch batch;
    size_t done = 0;
    for (batch.start = 1; batch.start + BATCH + READ_AHEAD <= length;
         batch.start = (size_t)max_u64(batch.start + BATCH, done)) {
        scan_batch(e, data, &batch, thorough);
        while (batch.marks) {
            struct match match = next_match(e, &batch, data, data + length, thorough);
            put_literals(&w, data + done, match.at - done);
            put_match(&w, match.distance, match.length);
            done = match.at + match.length;
            if (done - batch.start >= BATCH)
                break;
            batch.marks &= UINT64_MAX << (done - batch.start);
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
    memset(e->chain_heads, 0, sizeof e->chain_heads);
    memset(e->chain, 0, sizeof e->chain);
    return encode(e, data, length, stream, true);
}

size_t xpress_encode(struct xpress_encoder *encoder, const uint8_t *data, size_t length,
                     uint8_t *stream)
{
    memset(encoder->latest, 0, sizeof encoder->latest);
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
