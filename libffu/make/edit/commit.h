/* From an image and its overlay to a new image. */
#ifndef MAKE_EDIT_COMMIT_H
#define MAKE_EDIT_COMMIT_H

#include "make/edit/overlay.h"

/* As write_options_take(), for an image in the same form as `image`. */
bool commit_options_take(ffu_write_options *options, const ffu_write_options *given,
                         const ffu_image *image, const char *output, ffu_error *error);
bool commit_overlay(ffu_overlay *overlay, const char *output, const ffu_write_options *options,
                    ffu_error *error);

#endif
