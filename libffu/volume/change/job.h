#ifndef VOLUME_CHANGE_JOB_H
#define VOLUME_CHANGE_JOB_H

#include <ffu/common.h>

struct change_job {
    const char *type;   /* as in struct fsmap */
    const char *device; /* a file or a device that holds this volume alone */
    const ffu_monitor *monitor;
    ffu_progress progress; /* repeated while it runs */
};

#endif
