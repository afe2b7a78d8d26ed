#include "firmware/sb/container.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* With `reseal`, both digests are put right first, so that mutations reach the tags and commands.
 */
static void read_image(const uint8_t *data, size_t size, bool reseal)
{
    const size_t header = SB_HEADER_BLOCKS * SB_BLOCK, trailer = SB_TRAILER_BLOCKS * SB_BLOCK;
    ffu_error error;
    byte_vec content = {0};
    struct sb_key zero = {0};
    if (!bytes_append(&content, data, size, &error))
        abort();
    if (reseal && size >= header + trailer) {
        sb_sha1(content.items + SB_DIGEST_SIZE, header - SB_DIGEST_SIZE, content.items, &error);
        sb_sha1(content.items, size - trailer, content.items + size - trailer, &error);
    }
    ffu_sb_close(sb_read("input", &content, &(sb_key_list){&zero, 1, 1}, NULL, &error));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    read_image(data, size, false);
    read_image(data, size, true);
    return 0;
}
