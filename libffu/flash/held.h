/*
 * The bytes that a plan holds back. They gather in memory while the rest is written and read back,
 * since a pipe brings them only once.
 */
#ifndef FLASH_HELD_H
#define FLASH_HELD_H

#include "flash/run.h"

bool held_start(struct run_target *target, ffu_error *error);
/* The target as it will be when they are written. */
struct reader held_reader(struct run_target *target);
/* Writes them and reads them back: first plain data, then copies of signatures, then the heads. */
bool held_release(struct run *run, ffu_error *error);
/* Zeros them again, as well as it can, on a target that has failed since. */
void held_take_back(struct run_target *target);

#endif
