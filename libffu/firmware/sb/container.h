/*
 * The SB 1.x container, in 16-byte blocks: header, section table, key dictionary, then a tag and a
 * body for each section, then a digest. NOPs before a tag align its body, and count towards the
 * previous tag's length. The CBC chain restarts, from the file's first block, at each tag, body and
 * run of NOPs and at the digest, which covers the bytes as they are stored.
 */
#ifndef SB_CONTAINER_H
#define SB_CONTAINER_H

#include "base/bytes.h"
#include "base/monitor.h"
#include "firmware/sb/crypto.h"

#include <ffu/sb.h>

#define SB_BLOCK ((size_t)FFU_SB_BLOCK_SIZE)
#define SB_HEADER_BLOCKS 6U
#define SB_TRAILER_BLOCKS 2U
#define SB_KEY_ENTRY_BLOCKS 2U
#define SB_CHECKSUM_SEED 0x5AU
#define SB_LAST_TAG 1U
#define SB_FILE_LIMIT (1024U * MIB)

enum sb_header_field {
    SB_AT_SIGNATURE = 20,
    SB_AT_MAJOR = 24,
    SB_AT_MINOR = 25,
    SB_AT_FLAGS = 26,
    SB_AT_IMAGE_BLOCKS = 28,
    SB_AT_FIRST_TAG = 32,
    SB_AT_FIRST_SECTION = 36,
    SB_AT_KEY_COUNT = 40,
    SB_AT_DICTIONARY = 42,
    SB_AT_HEADER_BLOCKS = 44,
    SB_AT_SECTION_COUNT = 46,
    SB_AT_ENTRY_BLOCKS = 48,
    SB_AT_SIGNATURE_2 = 52,
    SB_AT_TIMESTAMP = 56,
    SB_AT_PRODUCT = 64,
    SB_AT_COMPONENT = 76,
    SB_AT_DRIVE_TAG = 88,
};

struct sb_plan_section {
    uint32_t id, flags, alignment;
    bool cleartext;
    byte_vec body; /* whole blocks */
};

struct sb_plan {
    uint16_t flags, drive_tag;
    uint16_t product[3], component[3]; /* BCD */
    VEC(struct sb_plan_section) sections;
};

/* Appends to a body. A load's payload follows it, and gives it its CRC. */
bool sb_put_command(byte_vec *body, ffu_sb_command command, ffu_error *error);
bool sb_write(const struct sb_plan *plan, const sb_key_list *keys, byte_vec *out, ffu_error *error);
void sb_plan_free(struct sb_plan *plan);

/* Takes over `content`. Its errors leave out the path. */
ffu_sb *sb_read(const char *path, byte_vec *content, const sb_key_list *keys,
                const ffu_monitor *monitor, ffu_error *error);

#endif
