#include "disk/source.h"

#include <string.h>

struct source *source_open(const char *path, const struct source_options *options, ffu_error *error)
{
    if (!options->format || strcmp(options->format, "raw") == 0)
        return raw_source_open(path, error);
    error_set(error, FFU_ERR_USAGE, "unknown source format '%s'", options->format);
    return NULL;
}
