/* Flashes each removable disk that is plugged in after it was armed. */
#include "os/clock.h"
#include "os/process.h"
#include "station/choose.h"
#include "station/flows.h"
#include "station/verdict.h"
#include "station/views.h"
#include "station/watch.h"
#include "station/work.h"

#include <stdlib.h>
#include <string.h>

#define MAX_SLOTS 64
#define LABEL_COLUMNS 10
/* For udev to tell what it holds, and for a desktop to mount it, which then spares it. */
#define SETTLE_SECONDS 1.5

/* A socket, or a disk's name where that is unknown. */
struct slot {
    char label[48];
    struct disk disk;
    enum {
        EMPTY,
        SETTLING,
        SPARED,
        BUSY,
        PASSED,
        FAILED,
    } state;
    double since;
    struct job *job; /* while it is busy */
    char note[1200];
};

struct bench {
    const struct station *station;
    struct offer image;
    struct disks before, now;
    struct slot slots[MAX_SLOTS];
    size_t slot_count;
    unsigned passed, failed;
    bool is_armed, asks_to_stop;
    char last_failure[1400], last_warnings[1400];
};

static const char *label_of(const struct disk *disk)
{
    return *disk->port ? disk->port : disk_name(disk);
}

/* A hub that is reset, or a loose plug, makes an old disk look new to the kernel. */
static bool was_there_before(const struct bench *bench, const struct disk *disk)
{
    for (size_t i = 0; i < bench->before.count; i++) {
        const struct disk *old = &bench->before.items[i];
        if (disk_is_same(old, disk) ||
            (old->size == disk->size && strcmp(old->model, disk->model) == 0 &&
             strcmp(old->serial, disk->serial) == 0 &&
             (*old->serial || strcmp(label_of(old), label_of(disk)) == 0)))
            return true;
    }
    return false;
}

static struct slot *slot_for(struct bench *bench, const struct disk *disk)
{
    size_t at = 0;
    while (at < bench->slot_count && strverscmp(bench->slots[at].label, label_of(disk)) < 0)
        at++;
    struct slot *slot = &bench->slots[at];
    if (at < bench->slot_count && strcmp(slot->label, label_of(disk)) == 0)
        return slot;
    if (bench->slot_count == MAX_SLOTS)
        return NULL;
    memmove(slot + 1, slot, (bench->slot_count++ - at) * sizeof *slot);
    *slot = (struct slot){.state = EMPTY};
    snprintf(slot->label, sizeof slot->label, "%.47s", label_of(disk));
    return slot;
}

static void start(struct bench *bench, struct slot *slot, const struct disk *disk)
{
    const char *obstacle = was_there_before(bench, disk) ? "it was there before" : disk->obstacle;
    slot->job = *obstacle ? NULL : job_new(bench->station, &bench->image, disk, 1);
    slot->state = slot->job ? BUSY : SPARED;
    snprintf(slot->note, sizeof slot->note, "Left alone: %s", *obstacle ? obstacle : "no memory");
    if (slot->job)
        job_start(slot->job, work_flash);
}

static void finish(struct bench *bench, struct slot *slot)
{
    const struct task *task = slot->job->tasks;
    bool has_passed = job_has_passed(slot->job);
    slot->state = has_passed ? PASSED : FAILED;
    ++*(has_passed ? &bench->passed : &bench->failed);
    snprintf(slot->note, sizeof slot->note, "%s  %s", has_passed ? "PASS" : "FAIL", task->result);
    if (!has_passed)
        snprintf(bench->last_failure, sizeof bench->last_failure, "%.47s: %.1023s. %s", slot->label,
                 task->result, cure_for(task));
    else if (*slot->job->warnings)
        snprintf(bench->last_warnings, sizeof bench->last_warnings, "%.47s: %.1200s", slot->label,
                 slot->job->warnings);
    job_free(slot->job);
    slot->job = NULL;
}

/* Returns how many are busy. */
static size_t tend(struct bench *bench)
{
    size_t busy = 0;
    bool has_looked = disks_look(&bench->now);
    for (struct slot *slot = bench->slots; slot < bench->slots + bench->slot_count; slot++) {
        const struct disk *disk = disks_find(&bench->now, &slot->disk);
        if (slot->job && job_has_ended(slot->job))
            finish(bench, slot);
        if (!slot->job && !disk && has_looked)
            slot->state = EMPTY;
        if (slot->state == SETTLING && disk && bench->is_armed &&
            seconds_now() - slot->since >= SETTLE_SECONDS)
            start(bench, slot, disk);
        busy += slot->job != NULL;
    }
    for (const struct disk *disk = bench->now.items; disk < bench->now.items + bench->now.count;
         disk++) {
        struct slot *slot = disk->place == FFU_DISK_EXTERNAL ? slot_for(bench, disk) : NULL;
        if (!slot || slot->state != EMPTY)
            continue;
        slot->disk = *disk;
        slot->state = SETTLING;
        slot->since = was_there_before(bench, disk) ? 0 : seconds_now();
    }
    return busy;
}

static void draw_slot(struct area row, const struct slot *slot, bool is_armed)
{
    screen_put(row, STYLE_BRIGHT, "%s", slot->label);
    row.column += LABEL_COLUMNS;
    row.columns -= LABEL_COLUMNS;
    if (slot->state == BUSY)
        draw_progress(row, slot->job->tasks);
    else if (slot->state == EMPTY || slot->state == SETTLING)
        screen_put(row, STYLE_PLAIN, "%s",
                   slot->state == EMPTY ? "Empty"
                   : is_armed           ? "Found"
                                        : "Left alone");
    else
        screen_put(row,
                   slot->state == PASSED   ? STYLE_GOOD
                   : slot->state == FAILED ? STYLE_BAD
                                           : STYLE_DIM,
                   "%s", slot->note);
}

static void draw_bench(void *context, struct area whole)
{
    const struct bench *bench = context;
    struct area area =
        draw_frame(whole, bench->is_armed ? "Duplicating: armed" : "Duplicating: disarmed",
                   bench->is_armed       ? "Esc: disarm; disks that are busy are finished"
                   : bench->asks_to_stop ? "Stop the busy disks?   Y: stop   Any other key: go on"
                                         : "Esc: menu");
    screen_put(take_rows(&area, 1), STYLE_BRIGHT, "%u passed, %u failed.   Image: %s",
               bench->passed, bench->failed, bench->image.name);
    screen_put(take_rows(&area, 2), STYLE_NOTICE, "%s",
               bench->is_armed ? "Each removable disk that you plug in now is overwritten." : "");
    /* On a full screen, an empty slot gives way. */
    bool is_full = bench->slot_count > (size_t)area.rows;
    for (const struct slot *slot = bench->slots; slot < bench->slots + bench->slot_count; slot++)
        if (!is_full || (slot->state != EMPTY && slot->state != SPARED))
            draw_slot(take_rows(&area, 1), slot, bench->is_armed);
    take_rows(&area, 1);
    draw_text(&area, STYLE_BRIGHT, bench->last_failure, 0);
    draw_text(&area, STYLE_DIM, bench->last_warnings, 0);
}

static void run_bench(struct bench *bench)
{
    for (;;) {
        size_t busy = tend(bench);
        int key = screen_show(draw_bench, bench, LIVELY);
        if (key == PRESSED_ESCAPE && !bench->is_armed && !busy)
            return;
        bool stops = was_interrupted() || (bench->asks_to_stop && (key == 'y' || key == 'Y'));
        for (size_t i = 0; stops && i < bench->slot_count; i++)
            if (bench->slots[i].job)
                bench->slots[i].job->is_cancelled = true;
        if (key || !busy)
            bench->asks_to_stop =
                busy && key == PRESSED_ESCAPE && !bench->is_armed && !bench->asks_to_stop;
        bench->is_armed &= key != PRESSED_ESCAPE;
    }
}

static bool arm(struct bench *bench)
{
    char text[1024];
    snprintf(text, sizeof text,
             "Once it is armed, each USB disk or memory card that is plugged in gets %s, without "
             "a question. All that it holds is DESTROYED.\n\n"
             "Disks that are plugged in now are left alone, even if they are put back later.",
             bench->image.name);
    if (!page_ask(&(struct page){"Duplicate", NULL, text, "Y: arm   Esc: back", 0, 0}, "y"))
        return false;
    return bench->is_armed = disks_look(&bench->before);
}

enum after duplicate(const struct station *station)
{
    struct bench *bench = calloc(1, sizeof *bench);
    const char *notice = NULL;
    while (bench && choose_image(station, notice, &bench->image)) {
        bench->station = station;
        notice = strcmp(bench->image.place, MULTICAST) == 0 || bench->image.is_broken
                     ? "That one cannot be duplicated."
                     : NULL;
        if (!notice && arm(bench)) {
            run_bench(bench);
            break;
        }
    }
    free(bench);
    return AFTER_WAIT;
}
