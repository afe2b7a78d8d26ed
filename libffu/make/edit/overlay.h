/* An image's disks with changes laid over them. The image itself is only read. */
#ifndef MAKE_EDIT_OVERLAY_H
#define MAKE_EDIT_OVERLAY_H

#include "format/image.h"
#include "source/source.h"

struct overlay_store {
    struct ffu_overlay *overlay;
    struct store *store;
    range_set written;
    uint64_t **tables; /* where the file has each changed page; a table is made at first need */
    size_t table_count;
};

struct ffu_overlay {
    ffu_image *image;
    const struct file *file;
    struct file *own_file; /* the same, if it is to be closed */
    uint64_t end;          /* of its last record */
    struct overlay_store *stores;
    struct lock write_lock, table_lock;
};

/* Takes up what `file` holds, or starts in it if it is empty. */
ffu_overlay *overlay_open(ffu_image *image, const struct file *file, ffu_error *error);
/* `store` is a struct overlay_store. Both are safe on several threads. */
bool overlay_read(void *store, void *data, size_t length, uint64_t offset, ffu_error *error);
bool overlay_write(void *store, const void *data, size_t length, uint64_t offset, ffu_error *error);
struct reader overlay_reader(struct overlay_store *store);

#endif
