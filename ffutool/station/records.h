/* Each unit's record: in a file, at a URL, or both. */
#ifndef FFUTOOL_STATION_RECORDS_H
#define FFUTOOL_STATION_RECORDS_H

#include "station/job.h"

#include <jansson.h>

/* Before any work, so that no disk is flashed without its record. */
bool records_check(struct job *job, ffu_error *error);
/* Takes the reference. False unless it is safe in at least one place, if there is any. */
bool records_keep(struct job *job, json_t *record, const ffu_monitor *monitor, ffu_error *error);
/* Whether the file says that this disk has passed in this machine. */
bool records_have_pass(const struct station *station, const struct disk *disk);
/* All of the volume that holds the file, so that exFAT is marked as clean too. */
bool flush_volume(const char *path, ffu_error *error);

#endif
