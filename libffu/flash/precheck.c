#include "flash/precheck.h"

#include "base/monitor.h"
#include "format/image.h"
#include "inspect/payload.h"
#include "os/thread.h"

#define SLOW_BYTES_PER_SECOND 400e6
#define SECONDS_TO_JUDGE_BY 1.0

struct stopwatch {
    const struct run *run;
    double started;
    struct payload_pace pace;
    bool has_told;
};

static bool tell_cost(void *context, ffu_error *error)
{
    (void)error;
    struct stopwatch *watch = context;
    const struct payload_pace *pace = &watch->pace;
    double seconds = monotonic_seconds() - watch->started, done = (double)pace->progress.done;
    /* A slow processor is no reason to say so: it is the medium that is read twice. */
    bool is_slow = seconds >= SECONDS_TO_JUDGE_BY && done < SLOW_BYTES_PER_SECOND * seconds &&
                   pace->read_seconds > 2 * pace->check_seconds;
    if (watch->has_told || !is_slow)
        return true;
    watch->has_told = true;
    double cost = seconds * (double)pace->progress.total / done;
    monitor_warn(watch->run->options.monitor,
                 "%s: is slow to read, so checking it ahead takes about %.0f %s. --no-precheck "
                 "skips that; each block is still checked, but damage would then be found only "
                 "when the target's old content is gone",
                 watch->run->image->input.name, cost < 120 ? cost : cost / 60,
                 cost < 120 ? "s" : "minutes");
    return true;
}

static bool has_nothing_to_lose(const struct run *run)
{
    FOR_EACH_LIVE(target, run)
        if (!target->report.was_blank)
            return false;
    return true;
}

bool precheck(struct run *run, ffu_error *error)
{
    ffu_image *image = run->image;
    bool dry_run = run->options.dry_run;
    /* A dry run has no later pass, which would find damage or download the image again. */
    if (run->options.no_precheck ||
        !(image_can_be_read_twice(image) || (dry_run && image->input.url)))
        return true;
    run->skipped_precheck = !dry_run && has_nothing_to_lose(run);
    if (run->skipped_precheck)
        return true;
    struct stopwatch watch = {.run = run, .started = monotonic_seconds()};
    struct payload_pass pass = {
        .image =
            image->input.url ? image : image_start_first_pass(image, run->options.monitor, error),
        .threads = run->options.threads,
        .skipped_stores = run_skipped_stores(run),
        .needed_blocks = run->needed_blocks,
        .backwards = true,
        .pace = &watch.pace,
        .monitor = run->options.monitor,
        .phase = "check",
        .context = &watch,
        .tick = image->input.url ? NULL : tell_cost};
    bool ok = pass.image && payload_run(&pass, error);
    if (!image_end_first_pass(image, pass.image, pass.skipped_stores, ok, error))
        return false;
    FOR_EACH_LIVE(target, run)
        target->report.prechecked = true;
    return true;
}
