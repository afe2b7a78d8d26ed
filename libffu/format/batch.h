/* A run of payload blocks on its way from the file: fetched, then checked and decoded. */
#ifndef FORMAT_BATCH_H
#define FORMAT_BATCH_H

#include "format/types.h"

#define MAX_BATCH_BLOCKS 512U

struct batch {
    const struct store *store;
    uint64_t first;
    uint32_t count;
    uint8_t *memory;  /* the caller's, of batch_memory_bytes() */
    byte_vec streams; /* scratch; the caller frees it */
    uint8_t *data;    /* the blocks, back to back, somewhere in `memory` */
    /* For each block, the index of the hash that it failed; 0, a header's, means none. */
    uint64_t bad_chunk[MAX_BATCH_BLOCKS];
};

/*
 * About 1 MiB: enough for one efficient write, little enough to stay in the cache. With large
 * chunks it is more, to fill the hash kernel's lanes, as far as `in_flight` such batches fit in
 * memory.
 */
uint32_t batch_blocks(const struct store *store, unsigned in_flight);
size_t batch_memory_bytes(const struct store *store, uint32_t count);
bool batch_fetch(struct batch *batch, ffu_error *error);
/* Damage is marked in `bad_chunk`, and is no failure. */
bool batch_check(struct batch *batch, ffu_error *error);
/* Fails, naming it, when a block is damaged. */
bool batch_require_sound(const struct batch *batch, ffu_error *error);

uint64_t block_file_offset(const struct store *store, uint64_t block);
/* The SHA-256 of those bytes of the disk, if the hash table has it; otherwise NULL. */
const uint8_t *store_digest_of(const struct store *store, uint64_t offset, uint32_t length);
/* Whether its hash alone shows that it is all zeros. */
bool block_is_known_zero(const struct store *store, uint64_t block);
/* Sets `error` to say what a damaged block belongs to. Returns the partition's number, or 0. */
uint32_t describe_damage(const struct store *store, uint64_t block, uint64_t chunk,
                         ffu_error *error);
/* Sets `readings` from the store header. */
void readings_init(ffu_image *image);
const char *compression_name(const ffu_image *image);

#endif
