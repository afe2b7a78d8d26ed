/* Puts each target's files into its volumes, through loop devices. */
#ifndef FLASH_COPY_FILES_H
#define FLASH_COPY_FILES_H

#include "flash/run.h"

/* Holds a pipe's volumes to what the plan took them for. Growing would mark an NTFS as dirty. */
bool copies_confirm(struct run *run, ffu_error *error);
bool copies_make(struct run *run, ffu_error *error);

#endif
