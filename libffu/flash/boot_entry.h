/* An entry in this machine's UEFI for the disk that has been flashed. */
#ifndef FLASH_BOOT_ENTRY_H
#define FLASH_BOOT_ENTRY_H

#include "flash/run.h"

/* Before anything is written. */
bool boot_entry_check(const struct run *run, ffu_error *error);
/* After the table. A disk without a loader gets a warning. */
bool boot_entry_add(struct run *run, ffu_error *error);

#endif
