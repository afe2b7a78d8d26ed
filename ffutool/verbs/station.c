#include "show/output.h"
#include "station/menu.h"
#include "verbs/verbs.h"

#include <stdlib.h>

static bool run(const struct args *args, ffu_error *error)
{
    static const char *const here[] = {".", NULL};
    size_t count;
    const char **terminals = args_list(args, "terminal", &count, error);
    bool reads_kernel = args_has(args, "kernel-settings");
    struct station_request request = {
        .folders = args->operand_count || reads_kernel ? args->operands : here,
        .terminals = terminals,
        .settings_file = args_text(args, "settings"),
        .reads_kernel = reads_kernel,
        .is_guided = args_has(args, "guided"),
    };
    bool ok =
        terminals &&
        (!output_is_json() || usage_error(error, "the station has no --json; it keeps records")) &&
        (args_has(args, "check") ? station_check : station_run)(&request, error);
    free((void *)terminals);
    return ok;
}

static const struct flag flags[] = {
    {"settings", "FILE", "read these settings (default: station.ini in the first FOLDER)", false},
    {"check", NULL, "only read the settings, and print what they mean", false},
    {"guided", NULL, "start at the menu, whatever the settings say", false},
    {"kernel-settings", NULL, "take settings from the kernel's command line too", false},
    {"terminal", "DEVICE", "show the screen on this serial port too; may repeat", true},
    {0},
};

const struct verb station_verb = {
    .name = "station",
    .usage = "[--settings FILE] [FOLDER]...",
    .summary = "flash, duplicate, capture and verify on a full screen",
    .details = "The screen of the boot stick, which runs on any Linux too. It offers the images in "
               "each FOLDER (default: this one), and keeps captures and records in the first. "
               "station.ini there can make it flash this machine unattended.",
    .examples = "  ffutool station /srv/images\n"
                "  ffutool station --settings line4.ini /srv/images\n"
                "  ffutool station --check /media/FFU\n",
    .flags = flags,
    .max_operands = SIZE_MAX,
    .run = run,
};
