/*
 * The fixed headers of an FFU, as bytes and as structs. A file is, in order:
 *
 *   security header, catalog, hash table      padded to a chunk, not hashed
 *   image header, manifest, target records    padded to a chunk
 *   for each store: header, validation entries, write descriptors    each padded to a block
 *   for each store: payload
 *
 * docs/format.md has the fields and the places where real files differ from the specification.
 */
#ifndef FORMAT_HEADERS_H
#define FORMAT_HEADERS_H

#include "base/vec.h"
#include "format/ffu_limits.h"

#define SECURITY_HEADER_BYTES 32U
#define IMAGE_HEADER_BYTES 24U
#define STORE_HEADER_BYTES 248U /* the part that all versions share */
#define PLATFORM_ID_BYTES 192U
#define VALIDATION_HEAD_BYTES 12U
#define LOCATION_BYTES 8U

enum {
    DISK_BEGIN = 0,
    DISK_END = 2
};
enum {
    ALGORITHM_NONE = 0,
    ALGORITHM_XPRESS = 3,
    ALGORITHM_XPRESS_HUFFMAN = 4
};

struct security_header {
    uint32_t chunk_size, catalog_bytes, table_bytes;
};

bool security_header_has_magic(const uint8_t bytes[SECURITY_HEADER_BYTES]);
bool security_header_parse(const uint8_t bytes[SECURITY_HEADER_BYTES],
                           struct security_header *header, ffu_error *error);
void security_header_write(const struct security_header *header,
                           uint8_t bytes[SECURITY_HEADER_BYTES]);
/* With its padding: where the hashed part of the file starts. */
uint64_t security_region_bytes(const struct security_header *header);

struct image_header {
    bool has_target_count; /* a u32 that follows the header */
    uint32_t manifest_bytes;
    uint32_t chunk_size; /* 0 when the field makes no sense */
};

bool image_header_parse(const uint8_t bytes[IMAGE_HEADER_BYTES], struct image_header *header,
                        ffu_error *error);
void image_header_write(const struct image_header *header, uint8_t bytes[IMAGE_HEADER_BYTES]);

enum store_version {
    STORE_V1,
    STORE_V1_COMPRESSED, /* descriptors carry a stored size, even under algorithm 0 */
    STORE_V2,
};

struct block_range {
    uint32_t index, count;
};

struct store_header {
    enum store_version version;
    bool partial_update;
    char platform_ids[PLATFORM_ID_BYTES + 2]; /* each ends with a NUL, and so does the list */
    uint32_t block_size;
    uint32_t descriptor_count, descriptor_bytes, validation_count, validation_bytes;
    struct block_range initial, flash_only, final;
    uint32_t algorithm;
    uint16_t store_count, store_index, path_units;
    uint64_t payload_bytes; /* V2 only */
};

bool store_header_parse(const uint8_t bytes[STORE_HEADER_BYTES], struct store_header *header,
                        ffu_error *error);
/* The version's own fields, between the shared part and the device path. At most 14 bytes. */
size_t store_extension_bytes(enum store_version version);
bool store_extension_parse(const uint8_t *bytes, struct store_header *header, ffu_error *error);
/* Writes the shared part and the extension. */
void store_header_write(const struct store_header *header, uint8_t *bytes);
/* Header, device path, validation entries and descriptors, without padding. */
uint64_t store_metadata_bytes(const struct store_header *header);

#endif
