/* The XPRESS formats of MS-XCA: plain LZ77, and LZ77 with Huffman codes. */
#ifndef CODEC_XPRESS_H
#define CODEC_XPRESS_H

#include "base/error.h"

enum xpress_level {
    XPRESS_FAST,
    XPRESS_MAX,
};

/* Scratch memory for one thread. What it encoded before has no effect on what it writes. */
struct xpress_encoder;

struct xpress_encoder *xpress_encoder_new(enum xpress_level level, ffu_error *error);
void xpress_encoder_free(struct xpress_encoder *encoder);

/* The room that xpress_encode() needs for `length` bytes of input. */
size_t xpress_bound(size_t length);
/* Writes a plain stream and returns its size, which is never exactly `length`. */
size_t xpress_encode(struct xpress_encoder *encoder, const uint8_t *data, size_t length,
                     uint8_t *stream);

/*
 * Each fills exactly `length` bytes, and touches nothing outside the two buffers. A stream that
 * ends early, or has more left over than its format's closing bytes, is FFU_ERR_INVALID.
 */
bool xpress_decode(const uint8_t *stream, size_t stream_length, uint8_t *data, size_t length,
                   ffu_error *error);
bool xpress_huffman_decode(const uint8_t *stream, size_t stream_length, uint8_t *data,
                           size_t length, ffu_error *error);

#endif
