/* What a job's process does, through the library's public API. */
#ifndef FFUTOOL_STATION_WORK_H
#define FFUTOOL_STATION_WORK_H

#include "station/job.h"

job_work work_flash, work_verify;
/* The task's disk becomes the job's image. */
job_work work_capture;

#endif
