/* A disk that is pieced together from ranges of other sources, without a copy. */
#ifndef DISK_COMPOSITE_H
#define DISK_COMPOSITE_H

#include "disk/source.h"

/* What no piece covers reads as zeros. */
struct source *composite_open(const char *name, uint64_t size, ffu_error *error);
/* Puts all of `piece` at `offset`, behind the pieces so far. Takes `piece`, on failure too. */
bool composite_add(struct source *composite, struct source *piece, uint64_t offset,
                   ffu_error *error);

#endif
