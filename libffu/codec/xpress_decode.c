/* The plain XPRESS decoder. lz77.h describes the format. */
#include "codec/lz77.h"
#include "codec/xpress.h"

/* The flags that are left are kept lowest bit first, with a 1 after them. This is that 1 alone. */
#define NO_FLAGS UINT64_C(1)

enum {
    /* The rest of a group, the next flag word, and what a copy reads past them. */
    FAST_INPUT = GROUP_ITEMS * (2 + 1 + 1) + 4 + COPY_STEP,
    /* The shortest match that has a length byte. */
    LONG_MATCH = MIN_MATCH + FULL_WORD + FULL_NIBBLE,
    /* A run of literals, a match without a length byte, and what a copy spills. */
    FAST_OUTPUT = GROUP_ITEMS + LONG_MATCH + COPY_STEP,
    HAVE_NIBBLE = 0x10,
};

struct decoder {
    const uint8_t *in, *in_end;
    uint8_t *start, *out, *out_end;
    uint64_t flags;
    unsigned nibble; /* HAVE_NIBBLE and the half byte that waits for a match, or 0 */
};

/* Reversed, because finding and clearing the lowest bit is quick on every processor. */
static ALWAYS_INLINE uint64_t load_flags(const uint8_t *in)
{
    uint32_t flags = __builtin_bswap32(get_le32(in));
    flags = (flags & 0x0F0F0F0F) << 4 | (flags >> 4 & 0x0F0F0F0F);
    flags = (flags & 0x33333333) << 2 | (flags >> 2 & 0x33333333);
    flags = (flags & 0x55555555) << 1 | (flags >> 1 & 0x55555555);
    return NO_FLAGS << GROUP_ITEMS | flags;
}

/*
 * Decodes while both buffers have room for unchecked copies. It stops in front of anything
 * unusual, and leaves that, with every error, to decode_item(). Whether a match has a nibble, and
 * where that is, cannot be predicted, so it is worked out without a branch.
 */
static void decode_fast(struct decoder *d)
{
    /* What a match takes, by its length field. */
    static const struct {
        uint8_t count[8], mask[8], bits[8];
    } nibble_of = {{[FULL_WORD] = 1}, {[FULL_WORD] = FULL_NIBBLE}, {[FULL_WORD] = 4}};

    if (d->in_end - d->in < FAST_INPUT || d->out_end - d->out < FAST_OUTPUT)
        return;
    const uint8_t *in = d->in, *const in_limit = d->in_end - FAST_INPUT;
    uint8_t *const data = d->start;
    size_t at = (size_t)(d->out - data), limit = (size_t)(d->out_end - data) - FAST_OUTPUT;
    uint64_t flags = d->flags;
    size_t item = 0; /* the next one's bit in `flags` */
    size_t none_held = !d->nibble, held = d->nibble & FULL_NIBBLE;

    while (likely(at <= limit)) {
        size_t match_item = (size_t)__builtin_ctzll(flags), literals = match_item - item;
        uint64_t later_flags = flags & (flags - 1);
        memcpy(data + at, in, 16);
        if (unlikely(literals > 16))
            memcpy(data + at + 16, in + 16, 16);
        in += literals;
        at += literals;
        item = match_item;
        if (unlikely(!later_flags)) {
            flags = load_flags(in);
            item = 0;
            in += 4;
            if (in > in_limit)
                break;
            continue;
        }

        size_t word = get_le16(in), field = word & FULL_WORD, distance = (word >> 3) + 1;
        size_t byte = in[2];
        /* The sum reaches 8 only for a full field with no nibble held. */
        const uint8_t *next = in + 2 + ((field + none_held) >> 3);
        size_t nibbles = none_held ? byte : held;
        size_t length = MIN_MATCH + field + (nibbles & nibble_of.mask[field]);
        if (unlikely(distance > at))
            break;
        if (likely(length < LONG_MATCH && length <= distance)) {
            const uint8_t *from = data + (at - distance);
            uint64_t tail = get_le64(from + 16);
            memmove(data + at, from, 16);
            put_le64(data + at + 16, tail);
        } else {
            if (length == LONG_MATCH) {
                length += *next;
                if (*next++ == FULL_BYTE || length > limit + GROUP_ITEMS - at)
                    break;
            }
            copy_match(data + at, distance, length);
        }
        at += length;
        in = next;
        none_held ^= nibble_of.count[field];
        held = nibbles >> nibble_of.bits[field];
        flags = later_flags;
        item++;
    }
    d->in = in;
    d->out = data + at;
    d->flags = flags >> item;
    d->nibble = none_held ? 0 : HAVE_NIBBLE | (unsigned)held;
}

static bool take(struct decoder *d, size_t bytes, uint32_t *value, ffu_error *error)
{
    if ((size_t)(d->in_end - d->in) < bytes)
        return fail(error, FFU_ERR_INVALID, "the XPRESS stream ends after %td of %td bytes",
                    d->out - d->start, d->out_end - d->start);
    *value = bytes == 1 ? *d->in : bytes == 2 ? get_le16(d->in) : get_le32(d->in);
    d->in += bytes;
    return true;
}

/* Goes on from a length that fills the match word's field. */
static bool take_long_length(struct decoder *d, uint32_t *length, ffu_error *error)
{
    uint32_t more = d->nibble;
    if (d->nibble)
        d->nibble = 0;
    else if (take(d, 1, &more, error))
        d->nibble = HAVE_NIBBLE | more >> 4;
    else
        return false;
    *length += more & FULL_NIBBLE;
    if (*length < FULL_WORD + FULL_NIBBLE)
        return true;
    if (!take(d, 1, &more, error))
        return false;
    *length += more;
    if (more < FULL_BYTE)
        return true;
    if (!take(d, 2, length, error) || (*length == 0 && !take(d, 4, length, error)))
        return false;
    return *length >= FULL_WORD + FULL_NIBBLE ||
           fail(error, FFU_ERR_INVALID,
                "the XPRESS match at byte %td has a long length field of only %" PRIu32,
                d->out - d->start, *length);
}

static bool decode_item(struct decoder *d, ffu_error *error)
{
    uint32_t value;
    if (d->flags == NO_FLAGS) {
        if (!take(d, 4, &value, error))
            return false;
        d->flags = load_flags(d->in - 4);
    }
    bool is_match = d->flags & 1;
    d->flags >>= 1;
    if (!take(d, is_match ? 2 : 1, &value, error))
        return false;
    if (!is_match) {
        *d->out++ = (uint8_t)value;
        return true;
    }
    uint32_t field = value & FULL_WORD;
    if (field == FULL_WORD && !take_long_length(d, &field, error))
        return false;
    uint64_t length = (uint64_t)field + MIN_MATCH;
    size_t distance = (value >> 3) + 1;
    if (!check_match((size_t)(d->out - d->start), distance, length, (size_t)(d->out_end - d->start),
                     error))
        return false;
    copy_match_exactly(d->out, distance, (size_t)length);
    d->out += length;
    return true;
}

bool xpress_decode(const uint8_t *stream, size_t stream_length, uint8_t *data, size_t length,
                   ffu_error *error)
{
    struct decoder d = {.in = stream,
                        .in_end = stream + stream_length,
                        .start = data,
                        .out = data,
                        .out_end = data + length,
                        .flags = NO_FLAGS};
    for (decode_fast(&d); d.out < d.out_end; decode_fast(&d))
        if (!decode_item(&d, error))
            return false;
    size_t left = (size_t)(d.in_end - d.in);
    bool closing_flag_word = left == 4 && d.flags == NO_FLAGS;
    return left == 0 || closing_flag_word || fail_left_over(left, length, error);
}
