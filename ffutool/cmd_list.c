#include "firmware_verbs.h"
#include "output.h"
#include "verbs.h"

#include <ffu/ffu.h>

static void show_disk(void *context, const ffu_disk *disk)
{
    json_t **disks = context;
    if (json_array_size(*disks) == 0)
        say("%-14s %9s %6s  %-24s %-20s %s", "Disk", "Size", "Sector", "Model", "Serial", "State");
    say("%-14s %9s %6u  %-24s %-20s %s%s", disk->path, size_text(disk->size).text,
        disk->sector_size, disk->model[0] ? disk->model : "-", disk->serial[0] ? disk->serial : "-",
        disk->in_use      ? "in use: "
        : disk->read_only ? "read-only"
                          : "free",
        disk->in_use ? disk->in_use : "");
    json_push(disks, json_pack("{s:o, s:I, s:i, s:o, s:o, s:b, s:b, s:b, s:o}", "path",
                               json_text(disk->path), "size_bytes", (json_int_t)disk->size,
                               "sector_size", (int)disk->sector_size, "model",
                               json_text(disk->model), "serial", json_text(disk->serial),
                               "removable", disk->removable, "read_only", disk->read_only, "in_use",
                               disk->in_use != NULL, "in_use_because", json_text(disk->in_use)));
}

static bool run(const struct args *args, ffu_error *error)
{
    (void)args;
    json_t *disks = json_array();
    if (!ffu_list_disks(show_disk, &disks, error)) {
        json_decref(disks);
        return false;
    }
    if (json_array_size(disks) == 0)
        say("No disks found.");
    json_t *drives = firmware_list_drives(error);
    json_t *result = json_pack("{s:o, s:o}", "disks", disks, "board_drives", drives);
    return drives && emit_json(result, error);
}

const struct verb list_verb = {
    .name = "list",
    .usage = "",
    .summary = "show the disks here, and which are in use",
    .details =
        "Shows each disk's size, sector size, model and serial number, and whether it is in "
        "use. It opens none of them, and needs no root. Mounted UF2 and micro:bit drives follow.",
    .examples = "  ffutool list\n"
                "  ffutool list --json | jq -r '.disks[] | select(.in_use | not) | .path'\n",
    .run = run,
};
