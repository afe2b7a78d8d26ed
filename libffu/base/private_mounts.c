#include "base/private_mounts.h"

#include "base/monitor.h"
#include "os/mounts.h"
#include "os/thread.h"

#include <stdatomic.h>

struct private_run {
    private_work *work;
    void *context;
    ffu_error *error;
    atomic_bool is_cancelled;
    struct lock lock;
    struct condition ended;
    bool has_ended, ok;
};

static bool may_go_on(void *context, const ffu_progress *progress)
{
    (void)progress;
    return !((struct private_run *)context)->is_cancelled;
}

static void *run_privately(void *context)
{
    struct private_run *run = context;
    const ffu_monitor monitor = {.size = sizeof monitor, .context = run, .progress = may_go_on};
    char folder[PATH_BYTES];
    if (mounts_make_private(folder, run->error)) {
        run->ok = run->work(run->context, folder, &monitor, run->error);
        mounts_end(folder);
    }
    lock_take(&run->lock);
    run->has_ended = true;
    condition_wake_all(&run->ended);
    lock_release(&run->lock);
    return NULL;
}

static bool has_ended_soon(struct private_run *run)
{
    lock_take(&run->lock);
    if (!run->has_ended)
        condition_wait_briefly(&run->ended, &run->lock);
    bool has_ended = run->has_ended;
    lock_release(&run->lock);
    return has_ended;
}

bool private_mounts_run(private_work *work, void *context, const ffu_monitor *monitor,
                        ffu_progress progress, ffu_error *error)
{
    struct private_run run = {.work = work, .context = context, .error = error};
    struct thread thread;
    ffu_error cancel;
    condition_init(&run.ended);
    if (thread_start(&thread, run_privately, &run, error)) {
        while (!has_ended_soon(&run))
            if (!run.is_cancelled && !monitor_progress(monitor, progress, &cancel))
                run.is_cancelled = true;
        thread_join(thread);
    }
    condition_destroy(&run.ended);
    if (run.is_cancelled)
        *error = cancel;
    return run.ok && !run.is_cancelled;
}

static bool do_nothing(void *context, const char *folder, const ffu_monitor *monitor,
                       ffu_error *error)
{
    (void)context, (void)folder, (void)monitor, (void)error;
    return true;
}

bool private_mounts_check_available(ffu_error *error)
{
    return private_mounts_run(do_nothing, NULL, NULL, (ffu_progress){0}, error);
}
