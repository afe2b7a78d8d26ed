/*
 * An image's bytes: one file, the parts of a split image, or a pipe. A packed file and a URL are
 * pipes too, to all that reads an image.
 */
#ifndef FORMAT_INPUT_H
#define FORMAT_INPUT_H

#include "base/vec.h"
#include "os/thread.h"
#include "source/streams/download.h"

#include <stdatomic.h>

struct input_part {
    struct file *file;
    const char *name; /* the file's */
    uint64_t start, size;
};

struct input {
    const char *name;
    VEC(struct input_part) parts; /* none for a URL */
    char *url, *url_name;
    struct download_options download; /* set before opening */
    bool is_packed;
    bool seekable;
    bool is_device; /* a block device holds more than the image */
    uint64_t size;  /* of all parts; for a pipe, what has been read so far */

    /* Pipes only, and a URL whose headers alone are read, which is seekable. */
    struct byte_stream *stream;
    uint32_t stream_number; /* each part of a split image may be a stream of its own */
    uint64_t stream_start;
    struct lock stream_lock;
    struct waiter waiter;
    byte_vec recent; /* the last bytes read, as chunks and blocks need not line up */
    size_t look_back;
    const ffu_monitor *monitor; /* asked while waiting; set only while the caller's thread reads */
    atomic_bool abandoned;
};

bool input_open(struct input *input, const char *path, ffu_error *error);
/* Takes `file`, which is NULL after a failure. */
bool input_open_file(struct input *input, struct file *file, ffu_error *error);
/* Whether input_open_again() can: it is a packed file. */
bool input_can_open_again(const struct input *input);
bool input_open_again(struct input *input, const struct input *first, ffu_error *error);
void input_close(struct input *input);

/* A pipe must be read in order, going back `look_back` bytes at most. *got is short at the end. */
bool input_read_some(struct input *input, void *data, size_t length, uint64_t offset, size_t *got,
                     ffu_error *error);
bool input_read(struct input *input, void *data, size_t length, uint64_t offset, ffu_error *error);
/* Says that the input ends before byte `needed`, naming the missing part if there is one. */
bool input_fail_short(const struct input *input, uint64_t needed, ffu_error *error);
/* Forgets parts that start at or after `size`: they are left over from a longer image. */
void input_drop_parts_from(struct input *input, uint64_t size);
/* The part that `path` names, or NULL. */
const struct input_part *input_part_named(const struct input *input, const char *path);
/* Refuses an output that would replace the input. */
bool input_spare(const struct input *input, const char *output, ffu_error *error);
/* Of the part that holds this byte. */
const char *input_name_at(const struct input *input, uint64_t offset);
uint32_t input_part_count(const struct input *input);
uint64_t input_largest_part(const struct input *input);
/* The length that a pipe is known to have before it is read, or SIZE_UNKNOWN. */
uint64_t input_promised_size(const struct input *input);

#endif
