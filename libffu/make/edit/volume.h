/* One volume of an image that is being changed. */
#ifndef MAKE_EDIT_VOLUME_H
#define MAKE_EDIT_VOLUME_H

#include "make/edit/overlay.h"
#include "volume/change/change.h"

struct image_volume {
    struct store *store;
    size_t index; /* of its partition; GPT_NO_PARTITION on a disk without a table */
    uint32_t number;
    uint64_t offset, size;
};

struct image_volume image_volume_at(struct store *store, size_t index);
/* `wish` is a partition's number or name, or "os". */
bool image_volume_find(ffu_image *image, const char *wish, struct image_volume *volume,
                       ffu_error *error);
/* Refuses one whose files cannot be changed. */
bool image_volume_examine(const struct image_volume *volume, struct volume_state *state,
                          ffu_error *error);
/* Puts the image's and the volume's names in front of the message, and returns false. */
bool image_volume_fail(const struct image_volume *volume, ffu_error *error);
bool image_check_changeable(const ffu_image *image, ffu_error *error);

struct changed_volume {
    struct image_volume place;
    struct overlay_store *overlay;
};

/* Steps a zeroed `volume` through those that have been written to. False at their end. */
bool changed_volume_next(struct overlay_store *overlay, struct changed_volume *volume);
struct reader changed_volume_reader(const struct changed_volume *volume);
/* `volume` is a struct changed_volume. */
bool changed_volume_write(void *volume, const void *data, size_t length, uint64_t offset,
                          ffu_error *error);
typedef bool volume_work(void *context, const struct change_job *job, ffu_error *error);
/* Shows it as a file for the time of `work`, which gets `job` with that file as its device. */
bool changed_volume_serve(struct changed_volume *volume, const struct change_job *job,
                          volume_work *work, void *context, ffu_error *error);

#endif
