#include "codec/sha256.h"

#include "base/bytes.h"
#include "base/openssl_error.h"
#include "base/vec.h"

#include <openssl/evp.h>

bool sha256(const void *data, size_t length, uint8_t digest[SHA256_BYTES], ffu_error *error)
{
    return EVP_Digest(data, length, digest, NULL, EVP_sha256(), NULL) ||
           fail_openssl(error, FFU_ERR_IO, "OpenSSL cannot compute SHA-256");
}

bool sha256_of_file(const struct file *file, uint8_t digest[SHA256_BYTES], ffu_error *error)
{
    const size_t most = 256 * KIB;
    uint8_t *data = allocate(most, 1, error);
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    bool is_read = data != NULL, ok = context && EVP_DigestInit(context, EVP_sha256());
    for (uint64_t at = 0, size = file_length(file); ok && is_read && at < size; at += most) {
        size_t length = (size_t)min_u64(most, size - at);
        is_read = file_read_at(file, data, length, at, error);
        ok = EVP_DigestUpdate(context, data, length);
    }
    ok = ok && EVP_DigestFinal(context, digest, NULL);
    EVP_MD_CTX_free(context);
    free(data);
    return is_read && (ok || fail_openssl(error, FFU_ERR_IO, "OpenSSL cannot compute SHA-256"));
}

bool sha256_many(const struct sha256_kernel *kernel, const struct sha256_job *jobs, size_t count,
                 ffu_error *error)
{
    for (size_t done = 0, step; done < count; done += step) {
        step = (size_t)min_u64(count - done, kernel->lanes);
        if (step >= kernel->fewest) {
            sha256_kernel_run(kernel, jobs + done, step);
            continue;
        }
        step = 1;
        if (!sha256(jobs[done].data, jobs[done].length, jobs[done].digest, error))
            return false;
    }
    return true;
}

const char *ffu_hash_kernel(ffu_error *error)
{
    struct sha256_kernel kernel;
    return sha256_kernel_choose(&kernel, error) ? kernel.name : NULL;
}
