/* Opening an image. Each of its stores is then a disk that can be read. */
#ifndef FORMAT_IMAGE_H
#define FORMAT_IMAGE_H

#include "format/cache.h"
#include "format/store.h"

/* Whether a regular file starts as an FFU does. */
bool looks_like_image(const char *path);
/* Fails with advice when the store is not there; 0 means the only one. */
struct store *image_store(ffu_image *image, uint32_t number, ffu_error *error);
/* The same, if those bytes of it can be read. */
struct store *image_store_holding(ffu_image *image, uint32_t number, size_t length, uint64_t offset,
                                  ffu_error *error);
bool image_require_file(const ffu_image *image, ffu_error *error);
/* A file, packed or not; no pipe, and no URL, which is downloaded once. */
bool image_can_be_read_twice(const ffu_image *image);
/* What to run a pass on that leaves `image` ready for another: itself, or it opened once more. */
ffu_image *image_start_first_pass(ffu_image *image, const ffu_monitor *monitor, ffu_error *error);
/* Takes what that gave, and the pass's result. Checks the tables that only the pass has brought. */
bool image_end_first_pass(const ffu_image *image, ffu_image *read, uint64_t skipped_stores, bool ok,
                          ffu_error *error);
/* After a pipe's last block: checks that it ends there, and reads the tables from what is held. */
bool image_finish_pipe(ffu_image *image, ffu_error *error);

#endif
