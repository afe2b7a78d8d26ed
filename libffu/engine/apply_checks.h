#ifndef ENGINE_APPLY_CHECKS_H
#define ENGINE_APPLY_CHECKS_H

#include "engine/fleet.h"

/* Claims and plans every target, checks the image, and asks. Writes nothing. */
bool apply_checks(struct fleet *fleet, ffu_error *error);
bool check_sector_size(const struct member *member, ffu_error *error);

#endif
