/* Shows bytes that this program keeps as a file, for tools that want one. */
#ifndef OS_SERVED_FILE_H
#define OS_SERVED_FILE_H

#include "os/error.h"

/* Both are called on a thread of its own, which must open no file that it is to keep. */
struct served_bytes {
    bool (*read)(void *context, void *data, size_t length, uint64_t offset, ffu_error *error);
    bool (*write)(void *context, const void *data, size_t length, uint64_t offset,
                  ffu_error *error);
    void *context;
    uint64_t size;
};

struct served_file;

bool served_file_check_available(ffu_error *error);
/* Makes `path`, which must lie among private mounts. Only other programs may open it. */
struct served_file *served_file_open(const char *path, const struct served_bytes *bytes,
                                     ffu_error *error);
/* After its last user has ended. Fails as the first read or write did that has failed. */
bool served_file_close(struct served_file *file, ffu_error *error);

#endif
