#include "station/job.h"

#include "os/clock.h"
#include "os/process.h"
#include "show/output.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define ANSWER_MILLISECONDS 20

struct job *job_new(const struct station *station, const struct offer *image,
                    const struct disk *disks, size_t count)
{
    struct job *job =
        mmap(NULL, sizeof *job, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (job == MAP_FAILED)
        return NULL;
    job->station = station;
    job->image = *image;
    job->task_count = count ? count : 1;
    for (size_t i = 0; i < count; i++)
        job->tasks[i].disk = disks[i];
    return job;
}

void task_fail(struct task *task, const ffu_error *error)
{
    task->code = error->code;
    snprintf(task->result, sizeof task->result, "%s", error->message);
    task->is_finished = true;
}

static void fail_the_rest(struct job *job, const ffu_error *error)
{
    for (size_t i = 0; i < job->task_count; i++)
        if (!job->tasks[i].is_finished)
            task_fail(&job->tasks[i], error);
}

static bool note_progress(void *context, const ffu_progress *progress)
{
    struct job *job = context;
    for (struct task *task = job->tasks; task < job->tasks + job->task_count; task++) {
        if (progress->target && job->task_count > 1 &&
            strcmp(progress->target, task->disk.path) != 0)
            continue;
        if (strcmp(task->phase, progress->phase) != 0) {
            snprintf(task->phase, sizeof task->phase, "%s", progress->phase);
            task->since = seconds_now();
        }
        task->done = progress->done;
        task->total = progress->total;
    }
    return !job->is_cancelled && !was_interrupted();
}

void job_warn(void *context, const char *message)
{
    struct job *job = context;
    size_t used = strlen(job->warnings);
    snprintf(job->warnings + used, sizeof job->warnings - used, "Warning: %s\n", message);
}

void job_start(struct job *job, job_work *work)
{
    struct program process;
    ffu_error error = {FFU_ERR_IO, "it has ended without a result"};
    int pid = program_fork(&process, "the station's job", &error);
    if (pid == 0) {
        const ffu_monitor monitor = {sizeof monitor, job, note_progress, job_warn};
        catch_interruptions();
        work(job, &monitor, &error);
    }
    if (pid <= 0)
        fail_the_rest(job, &error);
    if (pid == 0)
        _exit(0);
    job->process = process;
}

bool job_has_ended(struct job *job)
{
    ffu_error error;
    if (!program_has_ended(&job->process))
        return false;
    if (job->process.status && !program_fail(&job->process, &error))
        fail_the_rest(job, &error);
    return true;
}

bool job_has_passed(const struct job *job)
{
    for (size_t i = 0; i < job->task_count; i++)
        if (!job->tasks[i].is_finished || job->tasks[i].code)
            return false;
    return true;
}

void job_free(struct job *job)
{
    if (job)
        munmap(job, sizeof *job);
}

bool job_ask(struct job *job)
{
    ffu_error ignored;
    pid_t screen = getppid();
    job->answer = ANSWER_AWAITED;
    while (job->answer == ANSWER_AWAITED && getppid() == screen && !job->is_cancelled &&
           pause_briefly(ANSWER_MILLISECONDS, &ignored))
        continue;
    if (job->answer != ANSWER_YES)
        job->answer = ANSWER_NO;
    return job->answer == ANSWER_YES;
}
