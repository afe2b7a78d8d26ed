/* Writes a source out as a disk file. */
#ifndef DISK_EXPORT_H
#define DISK_EXPORT_H

#include "disk/source.h"

struct export_options {
    const char *format; /* NULL: raw */
    unsigned threads;
    bool replace;
    const ffu_monitor *monitor;
};

/* The file appears whole or not at all. "-" is standard output. */
bool export_source(struct source *source, const char *path, const struct export_options *options,
                   ffu_error *error);

#endif
