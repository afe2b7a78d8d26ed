#include "station/flows.h"

#include "os/files.h"
#include "station/choose.h"
#include "station/views.h"
#include "station/watch.h"
#include "station/work.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define NOT_IN_NAMES "\\/:*?\"<>|"
#define SO_CHOOSE ", so nothing starts by itself."

static enum after carry_out(struct job *job, job_work *work, const char *title,
                            const struct rule *rule, enum after after)
{
    job_start(job, work);
    return watch_job(job, title, rule) ? watch_verdict(job, after) : AFTER_WAIT;
}

static enum after carry_out_once(struct job *job, job_work *work, const char *title)
{
    enum after after = job ? carry_out(job, work, title, NULL, AFTER_WAIT) : AFTER_WAIT;
    job_free(job);
    return after;
}

static enum after flash(const struct station *station, const struct offer *image,
                        const struct disk *disks, size_t count, const struct rule *rule)
{
    enum after after = AFTER_WAIT;
    bool grows = false;
    do {
        struct job *job = job_new(station, image, disks, count);
        if (!job)
            break;
        job->is_for_this_machine = true;
        job->grows = grows;
        after =
            carry_out(job, work_flash, "Flashing", grows ? NULL : rule, station->settings.after);
        grows = job->is_wanted_grown;
        job_free(job);
    } while (grows);
    return after;
}

static enum after flash_chosen_disks(const struct station *station, const struct offer *image,
                                     const char *notice)
{
    struct disk disks[MAX_JOB_DISKS];
    size_t count = choose_disks("Choose the disks", notice, disks, MAX_JOB_DISKS);
    return count ? flash(station, image, disks, count, NULL) : AFTER_WAIT;
}

static enum after flash_chosen_image(const struct station *station, const char *notice)
{
    struct offer image;
    return choose_image(station, notice, &image) ? flash_chosen_disks(station, &image, NULL)
                                                 : AFTER_WAIT;
}

enum after flash_guided(const struct station *station)
{
    return flash_chosen_image(station, NULL);
}

static bool find_image(const struct station *station, struct offer *image, ffu_error *error)
{
    if (station->settings.image) {
        *image = offer_of(station->settings.image);
        return true;
    }
    struct offers *offers = offers_find(station);
    const struct offer *chosen = offers ? offers_choose(offers, error) : NULL;
    if (chosen)
        *image = *chosen;
    bool ok = offers ? chosen != NULL : memory_error(error);
    free(offers);
    return ok;
}

static bool find_disk(const struct rule *rule, struct disk *disk, ffu_error *error)
{
    struct disks *disks = malloc(sizeof *disks);
    if (!disks)
        return memory_error(error);
    disks_look(disks);
    const struct disk *chosen = rule_choose(rule, disks, error);
    if (chosen)
        *disk = *chosen;
    free(disks);
    return chosen != NULL;
}

enum after flash_unattended(const struct station *station)
{
    const struct rule *rule = &station->settings.target;
    struct offer image;
    struct disk disk;
    ffu_error why;
    bool has_image = find_image(station, &image, &why);
    if (has_image && find_disk(rule, &disk, &why))
        return flash(station, &image, &disk, 1, rule);
    append_error(&why, SO_CHOOSE);
    return has_image ? flash_chosen_disks(station, &image, why.message)
                     : flash_chosen_image(station, why.message);
}

enum after verify_image(const struct station *station)
{
    struct offer image;
    return choose_image(station, NULL, &image)
               ? carry_out_once(job_new(station, &image, NULL, 0), work_verify, "Verifying")
               : AFTER_WAIT;
}

static void suggest_name(const struct station *station, char *name, size_t size)
{
    const char *product = station->machine.product;
    size_t length = 0;
    for (; *product && length < size / 2; product++)
        if (isascii(*product) && isalnum((unsigned char)*product))
            name[length++] = *product;
        else if (length && name[length - 1] != '-')
            name[length++] = '-';
    if (length && name[length - 1] != '-')
        name[length++] = '-';
    strftime(name + length, size - length, "%Y-%m-%d", gmtime(&(time_t){time(NULL)}));
}

static bool ask_for_path(const struct station *station, char path[PATH_ROOM])
{
    char name[64];
    const char *notice = NULL;
    suggest_name(station, name, sizeof name);
    while (ask_for_text("Capture", "The new image's name:", notice, name, sizeof name)) {
        snprintf(path, PATH_ROOM, "%s/%s%s", station->folders[0], name,
                 name_matches(name, "*.ffu") ? "" : ".ffu");
        notice = strpbrk(name, NOT_IN_NAMES) || *name == '.'
                     ? "A name cannot hold any of " NOT_IN_NAMES ", or start with a dot."
                 : is_name_taken(path) ? "There is an image of that name already."
                                       : NULL;
        if (!notice)
            return true;
    }
    return false;
}

enum after capture_disk(const struct station *station)
{
    char path[PATH_ROOM];
    struct disk disk;
    if (!choose_disks("Choose the disk to capture", NULL, &disk, 1) || !ask_for_path(station, path))
        return AFTER_WAIT;
    struct offer image = offer_of(path);
    return carry_out_once(job_new(station, &image, &disk, 1), work_capture, "Capturing");
}
