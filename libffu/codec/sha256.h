#ifndef CODEC_SHA256_H
#define CODEC_SHA256_H

#include "codec/sha256_kernel.h"
#include "os/file.h"

/* For headers and the like. FFU_CPU does not reach it. */
bool sha256(const void *data, size_t length, uint8_t digest[SHA256_BYTES], ffu_error *error);
bool sha256_of_file(const struct file *file, uint8_t digest[SHA256_BYTES], ffu_error *error);
/* For the payload. Fastest with a multiple of the kernel's lanes, all of one length. */
bool sha256_many(const struct sha256_kernel *kernel, const struct sha256_job *jobs, size_t count,
                 ffu_error *error);

#endif
