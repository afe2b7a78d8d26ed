/* The station from its start to its end. */
#ifndef FFUTOOL_STATION_MENU_H
#define FFUTOOL_STATION_MENU_H

#include <ffu/common.h>

struct station_request {
    const char *const *folders, *const *terminals; /* both end with NULL */
    const char *settings_file;                     /* may be NULL */
    bool reads_kernel, is_guided;
};

bool station_run(const struct station_request *request, ffu_error *error);
/* Prints the settings as they are understood. It needs no terminal, and looks at no disk. */
bool station_check(const struct station_request *request, ffu_error *error);

#endif
