/* station.ini, and the same keys on the kernel's command line. */
#ifndef FFUTOOL_STATION_SETTINGS_H
#define FFUTOOL_STATION_SETTINGS_H

#include "station/rule.h"

#define PATH_ROOM 4096
#define MAX_COPIES 32
#define MULTICAST "multicast"

/* Files are given by their whole paths. Each text is NULL unless it is set. */
struct settings {
    const char *folder; /* where files without a folder lie; NULL if there is none */
    bool is_unattended;
    char *image; /* a file, a URL or MULTICAST; NULL for "auto" */
    struct rule target;
    char *grow; /* as in ffu_apply_options */
    bool no_grow;
    char *copies[MAX_COPIES + 1];
    char *trust, *report;
    enum after {
        AFTER_WAIT,
        AFTER_REBOOT,
        AFTER_POWEROFF,
    } after;
};

/* Both add to what is set, and spoil `text`. `name` is for messages. */
bool settings_take_ini(struct settings *settings, char *text, const char *name, ffu_error *error);
bool settings_take_command_line(struct settings *settings, char *text, ffu_error *error);
/* `file` is NULL for the folder's station.ini, which may be missing. Free them in any case. */
bool settings_read(struct settings *settings, const char *folder, const char *file,
                   bool reads_kernel, ffu_error *error);
void settings_say(const struct settings *settings);
void settings_free(struct settings *settings);

bool is_web_address(const char *text);

#endif
