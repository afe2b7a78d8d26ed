/* Changes the files of an NTFS, FAT or ext volume, with its own tools, which are run, not linked.
 */
#ifndef VOLUME_CHANGE_CHANGE_H
#define VOLUME_CHANGE_CHANGE_H

#include "volume/change/job.h"
#include "volume/change/list.h"

/* Refuses unless the tools for that kind are there, and can be run. */
bool change_require_tools(const char *type, ffu_error *error);
/* Deletes, and empties the files that will be replaced. Optional, but for deletions. */
bool change_clear(const struct change_job *job, change_list *changes, ffu_error *error);
/* Makes the folders and files. A file whose path turns out to be a folder's goes into that. */
bool change_make(const struct change_job *job, change_list *changes, ffu_error *error);
/* Mounts the volume afresh, and compares each file with its source. */
bool change_read_back(const struct change_job *job, change_list *changes, ffu_error *error);

/* The file system's own checker, for changes that others have made. It makes only safe repairs. */
bool change_require_checker(const char *type, ffu_error *error);
bool change_check_volume(const struct change_job *job, ffu_error *error);

#endif
