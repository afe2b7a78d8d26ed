/* The input is decoded in both formats, to the size in its first three bytes, and also encoded. */
#include "base/bytes.h"
#include "base/vec.h"
#include "codec/xpress.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void round_trip(enum xpress_level level, const uint8_t *data, size_t size)
{
    ffu_error error;
    struct xpress_encoder *encoder = xpress_encoder_new(level, &error);
    uint8_t *stream = malloc(xpress_bound(size)), *decoded = malloc(size);
    if (!encoder || !stream || !decoded)
        abort();
    size_t stored = xpress_encode(encoder, data, size, stream);
    if (stored == size || !xpress_decode(stream, stored, decoded, size, &error) ||
        memcmp(data, decoded, size) != 0)
        abort();
    free(decoded);
    free(stream);
    xpress_encoder_free(encoder);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 4)
        return 0;
    size_t length = get_le32(data) % (256 * KIB);
    ffu_error error;
    uint8_t *decoded = allocate(length, 1, &error);
    if (!decoded)
        abort();
    xpress_decode(data + 3, size - 3, decoded, length, &error);
    xpress_huffman_decode(data + 3, size - 3, decoded, length, &error);
    free(decoded);
    round_trip(data[2] & 0x80 ? XPRESS_MAX : XPRESS_FAST, data, size);
    return 0;
}
