/*
 * What a writable mount leaves in its folder, beneath the mount. The folder alone then leads to the
 * changes, whatever has become of the processes.
 */
#ifndef FFUTOOL_MOUNT_NOTE_H
#define FFUTOOL_MOUNT_NOTE_H

#include <ffu/common.h>

#define NOTE_NAME ".ffutool-mount"
#define NOTE_PATH_BYTES 4096 /* PATH_MAX */

struct note {
    char image[NOTE_PATH_BYTES], changes[NOTE_PATH_BYTES]; /* absolute */
    char volume[256];    /* a PART, or "" for the partition files */
    uint64_t idle_bytes; /* up to this many changed bytes, no file has changed */
};

bool note_exists(const char *folder);

bool note_read(const char *folder, struct note *note, ffu_error *error);
/* Whole or not at all. */
bool note_write(const char *folder, const struct note *note, ffu_error *error);
/* The file of changes, and then the note. Either may be missing. */
bool note_discard(const char *folder, const struct note *note, ffu_error *error);

#endif
