#include "station/menu.h"

#include "mount/program.h"
#include "os/files.h"
#include "os/process.h"
#include "station/flows.h"
#include "station/views.h"

#include <stdlib.h>
#include <string.h>

enum item {
    FLASH,
    DUPLICATE,
    CAPTURE,
    VERIFY,
    SHELL,
    RESTART,
    POWER_OFF,
    ITEM_COUNT,
};

static const struct {
    const char *name, *about;
    flow *run;
} items[ITEM_COUNT] = {
    {"Flash", "Write an image to this machine's disk, or to several disks.", flash_guided},
    {"Duplicate", "Flash each stick or card as it is plugged in.", duplicate},
    {"Capture", "Save a disk as a new image.", capture_disk},
    {"Verify", "Check an image without flashing it.", verify_image},
    {"Shell", "A command line, with ffutool.", NULL},
    {"Restart", "", NULL},
    {"Power off", "", NULL},
};

struct menu {
    const struct station_request *request;
    struct station station;
    struct list list;
    bool has_settings;
    char notice[1200], heading[600];
};

/* Without its settings it flashes nothing: a mistyped key may be the one that demands trust. */
static void read_settings(struct menu *menu)
{
    struct station *station = &menu->station;
    ffu_error error;
    settings_free(&station->settings);
    menu->has_settings =
        settings_read(&station->settings, station->folders[0], menu->request->settings_file,
                      menu->request->reads_kernel, &error);
    *menu->notice = '\0';
    if (!menu->has_settings)
        snprintf(menu->notice, sizeof menu->notice, "Stopped: %s.\nMend that, and start again.",
                 error.message);
    for (enum item item = FLASH; item <= VERIFY; item++)
        menu->list.rows[item].is_disabled =
            !menu->has_settings || (item == CAPTURE && !station->folders[0]);
}

static void make_list(struct menu *menu)
{
    const ffu_machine *machine = &menu->station.machine;
    struct list *list = &menu->list;
    snprintf(menu->heading, sizeof menu->heading, "%s %s%s%s", machine->manufacturer,
             machine->product, *machine->serial ? ", serial " : "", machine->serial);
    list->title = menu->heading[1] ? menu->heading : "Menu";
    list->notice = menu->notice;
    list->keys = "1 to 7, or arrows and Enter: choose   Q: quit";
    for (; list->count < ITEM_COUNT; list->count++)
        snprintf(list->rows[list->count].text, sizeof list->rows->text, " %zu  %-10s  %s",
                 list->count + 1, items[list->count].name, items[list->count].about);
}

/* True if the machine is going down. */
static bool carry_out(struct menu *menu, enum after after)
{
    ffu_error error;
    const char *argv[] = {after == AFTER_REBOOT ? "reboot" : "poweroff", NULL};
    if (after == AFTER_WAIT)
        return false;
    if (screen_hand_over(argv, after == AFTER_REBOOT ? "Restarting." : "Powering off.", &error))
        return true;
    snprintf(menu->notice, sizeof menu->notice, "%s.", error.message);
    return false;
}

static enum after run_item(struct menu *menu, enum item item)
{
    const char *shell = getenv("SHELL");
    ffu_error ignored;
    if (items[item].run)
        return items[item].run(&menu->station);
    if (item != SHELL)
        return item == RESTART ? AFTER_REBOOT : AFTER_POWEROFF;
    screen_hand_over((const char *[]){shell && *shell ? shell : "/bin/sh", NULL},
                     "Type 'exit' to return to the station.", &ignored);
    read_settings(menu);
    return AFTER_WAIT;
}

static void run_menu(struct menu *menu)
{
    struct list *list = &menu->list;
    make_list(menu);
    read_settings(menu);
    bool starts =
        menu->has_settings && menu->station.settings.is_unattended && !menu->request->is_guided;
    enum after after = starts ? flash_unattended(&menu->station) : AFTER_WAIT;
    while (!was_interrupted() && !carry_out(menu, after)) {
        int key = list_show(list, 4 * LIVELY);
        after = AFTER_WAIT;
        if (key == 'q' || key == 'Q')
            return;
        if (key >= '1' && key < '1' + ITEM_COUNT)
            list->cursor = (size_t)(key - '1');
        else if (key != PRESSED_ENTER)
            continue;
        if (!list->rows[list->cursor].is_disabled)
            after = run_item(menu, (enum item)list->cursor);
    }
}

static bool find_folders(struct station *station, const char *const *folders, ffu_error *error)
{
    for (size_t i = 0; folders[i]; i++) {
        if (i == MAX_FOLDERS)
            return usage_error(error, "there can be %u folders at most", MAX_FOLDERS);
        station->folders[i] = realpath(folders[i], NULL);
        if (!station->folders[i])
            return fail_system(error, folders[i], "cannot open");
        if (kind_of_path(folders[i]) == PATH_FILE || kind_of_path(folders[i]) == PATH_DISK)
            return usage_error(error, "%s: is no folder; give the one that holds the images",
                               folders[i]);
    }
    return true;
}

static void free_station(struct station *station)
{
    settings_free(&station->settings);
    for (char **folder = station->folders; *folder; folder++)
        free(*folder);
}

bool station_check(const struct station_request *request, ffu_error *error)
{
    struct station station = {0};
    bool ok = find_folders(&station, request->folders, error) &&
              settings_read(&station.settings, station.folders[0], request->settings_file,
                            request->reads_kernel, error);
    if (ok)
        settings_say(&station.settings);
    free_station(&station);
    return ok;
}

bool station_run(const struct station_request *request, ffu_error *error)
{
    struct menu *menu = calloc(1, sizeof *menu);
    if (!menu)
        return memory_error(error);
    menu->request = request;
    ffu_describe_machine(&menu->station.machine);
    bool ok = find_folders(&menu->station, request->folders, error) &&
              screen_open(request->terminals, error);
    if (ok) {
        run_menu(menu);
        screen_close();
    }
    if (ok && was_interrupted()) {
        set_error(error, FFU_ERR_CANCELLED, "interrupted");
        ok = false;
    }
    free_station(&menu->station);
    free(menu);
    return ok;
}
