/*
 * The XPRESS Huffman decoder.
 *
 * Each 64 KiB of output has a table of 512 four-bit code lengths, then bits in 16-bit words.
 * Symbols below 256 are literals. The others hold four bits of match length and the number of
 * distance bits. Long lengths are plain bytes between the words, so the decoder has to read ahead
 * exactly as far as the encoder expects: it holds 16 to 32 bits.
 */
#include "codec/lz77.h"
#include "codec/xpress.h"

enum {
    SYMBOLS = 512,
    TABLE_BYTES = SYMBOLS / 2,
    MAX_CODE_BITS = 15,
    /* A table for all 15 bits would take longer to fill than the block takes to decode. */
    QUICK_BITS = 11,
    BYTES_PER_TABLE = 64 * KIB,
    /* The end symbol, which is never decoded, and the encoder's padding. */
    CLOSING_BYTES = 4,
};

/* Codes are canonical. Here each is padded to MAX_CODE_BITS, which sorts them by length. */
struct code {
    uint16_t quick[1 << QUICK_BITS];       /* symbol << 4 | bits; 0 for a longer code */
    uint32_t end[MAX_CODE_BITS + 1];       /* past the last code of each length */
    uint32_t end_index[MAX_CODE_BITS + 1]; /* past the last symbol of each length, in `sorted` */
    uint16_t sorted[SYMBOLS];
};

struct bits {
    const uint8_t *in, *end;
    uint32_t held; /* at the top */
    int spare;     /* how many more than 16 are held */
    bool overrun;  /* input past the end reads as zeros and sets this */
};

static unsigned code_length(const uint8_t *table, unsigned symbol)
{
    return table[symbol / 2] >> (symbol % 2 * 4) & 15;
}

/* Fails unless the codes fill the code space exactly. */
static bool build_code(struct code *code, const uint8_t *table)
{
    uint32_t counts[MAX_CODE_BITS + 1] = {0};
    for (unsigned symbol = 0; symbol < SYMBOLS; symbol++)
        counts[code_length(table, symbol)]++;
    code->end[0] = code->end_index[0] = 0;
    for (unsigned bits = 1; bits <= MAX_CODE_BITS; bits++) {
        code->end[bits] = code->end[bits - 1] + (counts[bits] << (MAX_CODE_BITS - bits));
        code->end_index[bits] = code->end_index[bits - 1] + counts[bits];
    }
    if (code->end[MAX_CODE_BITS] != 1U << MAX_CODE_BITS)
        return false;

    memset(counts, 0, sizeof counts);
    memset(code->quick, 0, sizeof code->quick);
    for (unsigned symbol = 0; symbol < SYMBOLS; symbol++) {
        unsigned bits = code_length(table, symbol);
        if (bits == 0)
            continue;
        uint32_t rank = counts[bits]++;
        code->sorted[code->end_index[bits - 1] + rank] = (uint16_t)symbol;
        if (bits > QUICK_BITS)
            continue;
        uint32_t span = 1U << (QUICK_BITS - bits);
        uint32_t first = (code->end[bits - 1] >> (MAX_CODE_BITS - QUICK_BITS)) + rank * span;
        for (uint32_t i = first; i < first + span; i++)
            code->quick[i] = (uint16_t)(symbol << 4 | bits);
    }
    return true;
}

static ALWAYS_INLINE uint32_t take_bytes(struct bits *b, size_t count)
{
    if (unlikely((size_t)(b->end - b->in) < count)) {
        b->overrun = true;
        return 0;
    }
    uint32_t value = count == 1 ? *b->in : count == 2 ? get_le16(b->in) : get_le32(b->in);
    b->in += count;
    return value;
}

static ALWAYS_INLINE uint32_t take_bits(struct bits *b, unsigned count)
{
    uint32_t value = (uint32_t)((uint64_t)b->held << count >> 32);
    b->held <<= count;
    b->spare -= (int)count;
    if (b->spare < 0) {
        b->held |= take_bytes(b, 2) << -b->spare;
        b->spare += 16;
    }
    return value;
}

static ALWAYS_INLINE unsigned take_symbol(struct bits *b, const struct code *code)
{
    unsigned entry = code->quick[b->held >> (32 - QUICK_BITS)];
    if (likely(entry)) {
        take_bits(b, entry & 15);
        return entry >> 4;
    }
    uint32_t next = b->held >> (32 - MAX_CODE_BITS);
    unsigned bits = QUICK_BITS + 1;
    while (next >= code->end[bits])
        bits++;
    take_bits(b, bits);
    uint32_t rank = (next - code->end[bits - 1]) >> (MAX_CODE_BITS - bits);
    return code->sorted[code->end_index[bits - 1] + rank];
}

/* Returns 0 for a long form that holds a short length. */
static ALWAYS_INLINE uint64_t take_length(struct bits *b, unsigned symbol)
{
    uint64_t length = symbol & FULL_NIBBLE;
    if (length == FULL_NIBBLE)
        length += take_bytes(b, 1);
    if (length == FULL_NIBBLE + FULL_BYTE) {
        length = take_bytes(b, 2);
        if (length == 0)
            length = take_bytes(b, 4);
        if (length < FULL_NIBBLE)
            return 0;
    }
    return length + MIN_MATCH;
}

/* Decodes what one table covers. The last match may run on past the 64 KiB. */
static bool decode_part(struct bits *input, const struct code *code, uint8_t *data, size_t size,
                        size_t *position, ffu_error *error)
{
    struct bits b = *input;
    b.held = take_bytes(&b, 2) << 16;
    b.held |= take_bytes(&b, 2);
    b.spare = 16;
    size_t at = *position, end = (size_t)min_u64(size, (uint64_t)at + BYTES_PER_TABLE);
    while (at < end && !b.overrun) {
        unsigned symbol = take_symbol(&b, code);
        if (symbol < 256) {
            data[at++] = (uint8_t)symbol;
            continue;
        }
        uint64_t length = take_length(&b, symbol);
        unsigned distance_bits = symbol >> 4 & 15;
        size_t distance = 1U << distance_bits | take_bits(&b, distance_bits);
        if (b.overrun)
            break;
        if (length == 0)
            return fail(error, FFU_ERR_INVALID,
                        "the XPRESS match at byte %zu has a short length in a long field", at);
        if (!check_match(at, distance, length, size, error))
            return false;
        if (likely(size - at - length >= COPY_STEP))
            copy_match(data + at, distance, (size_t)length);
        else
            copy_match_exactly(data + at, distance, (size_t)length);
        at += (size_t)length;
    }
    *input = b;
    *position = at;
    return true;
}

bool xpress_huffman_decode(const uint8_t *stream, size_t stream_length, uint8_t *data,
                           size_t length, ffu_error *error)
{
    struct bits input = {.in = stream, .end = stream + stream_length};
    struct code code;
    size_t at = 0, table_at = 0;
    while (at < length && !input.overrun && input.end - input.in >= TABLE_BYTES) {
        if (!build_code(&code, input.in))
            return fail(error, FFU_ERR_INVALID,
                        "the XPRESS Huffman table at byte %td of the stream is not a whole code",
                        input.in - stream);
        input.in += TABLE_BYTES;
        table_at = at;
        if (!decode_part(&input, &code, data, length, &at, error))
            return false;
    }
    if (at < length || input.overrun)
        return fail(error, FFU_ERR_INVALID, "the XPRESS Huffman stream ends after %zu of %zu bytes",
                    at, length);
    size_t left = (size_t)(input.end - input.in);
    /* After a full part, the end symbol may come with a table of its own. */
    if (at - table_at >= BYTES_PER_TABLE && left >= TABLE_BYTES + CLOSING_BYTES)
        left -= TABLE_BYTES + CLOSING_BYTES;
    return left <= CLOSING_BYTES || fail_left_over((size_t)(input.end - input.in), length, error);
}
