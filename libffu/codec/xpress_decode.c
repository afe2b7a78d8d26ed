/* The plain XPRESS decoder. lz77.h describes the format. */
#include "codec/lz77.h"
#include "codec/xpress.h"

/* The flags that are left sit at the top of 64 bits, with a 1 after them. This is that 1 alone. */
#define NO_FLAGS (UINT64_C(1) << 63)

enum {
    MAX_MATCH_BYTES = 2 + 1 + 1 + 2 + 4,
    /* One turn of the fast loop: a flag word, a run of literals and a match. */
    FAST_INPUT = 4 + GROUP_ITEMS + MAX_MATCH_BYTES,
    FAST_OUTPUT = GROUP_ITEMS + MIN_MATCH + FULL_WORD + FULL_NIBBLE + COPY_STEP,
    HAVE_NIBBLE = 0x10,
};

struct decoder {
    const uint8_t *in, *in_end;
    uint8_t *start, *out, *out_end;
    uint64_t flags;
    unsigned nibble; /* HAVE_NIBBLE and the half byte that waits for a match, or 0 */
};

static ALWAYS_INLINE uint64_t load_flags(const uint8_t *in)
{
    return (uint64_t)get_le32(in) << 32 | NO_FLAGS >> 32;
}

/*
 * Decodes while both buffers have room for unchecked copies. It stops in front of anything
 * unusual, and leaves that, with every error, to decode_item().
 */
static void decode_fast(struct decoder *d)
{
    if (d->in_end - d->in < FAST_INPUT || d->out_end - d->out < FAST_OUTPUT)
        return;
    const uint8_t *in = d->in, *const in_limit = d->in_end - FAST_INPUT, *const start = d->start;
    uint8_t *out = d->out, *const out_limit = d->out_end - FAST_OUTPUT;
    uint64_t flags = d->flags;
    unsigned nibble = d->nibble;

    while (likely(in <= in_limit && out <= out_limit)) {
        unsigned literals = (unsigned)__builtin_clzll(flags);
        memcpy(out, in, GROUP_ITEMS);
        in += literals;
        out += literals;
        flags <<= literals;
        if (unlikely(flags == NO_FLAGS)) {
            flags = load_flags(in);
            in += 4;
            continue;
        }

        unsigned word = get_le16(in), spare = nibble;
        size_t distance = (word >> 3) + 1, length = word & FULL_WORD;
        const uint8_t *next = in + 2;
        /* No branch: whether a nibble follows, and where it is, cannot be predicted. */
        unsigned is_long = (unsigned)(length + 1) >> 3, fresh = is_long & ~(spare >> 4);
        spare |= (*next | HAVE_NIBBLE << 4) & -fresh;
        next += fresh;
        length += spare & FULL_NIBBLE & -is_long;
        spare = is_long ? spare >> 4 & -fresh : spare;
        if (unlikely(length == FULL_WORD + FULL_NIBBLE)) {
            length += *next;
            if (*next++ == FULL_BYTE || length > (size_t)(out_limit + GROUP_ITEMS - out))
                break;
        }
        if (unlikely(distance > (size_t)(out - start)))
            break;
        copy_match(out, distance, length + MIN_MATCH);
        out += length + MIN_MATCH;
        in = next;
        nibble = spare;
        flags <<= 1;
    }
    d->in = in;
    d->out = out;
    d->flags = flags;
    d->nibble = nibble;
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
    bool is_match = d->flags >> 63;
    d->flags <<= 1;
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
