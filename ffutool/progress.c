#include "progress.h"

#include "output.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#define MAX_LINES 256
#define REDRAW_SECONDS 0.1

/* One for each target. */
struct line {
    char target[256], phase[16];
    uint64_t done, total;
    double started, updated, reported;
};

static struct {
    enum progress_mode mode;
    struct line lines[MAX_LINES];
    unsigned count, on_screen;
    double drawn;
} display = {.mode = PROGRESS_NONE};

static atomic_bool interrupted;

static void note_signal(int number)
{
    (void)number;
    interrupted = true;
}

void progress_start(enum progress_mode mode)
{
    const char *terminal = getenv("TERM");
    bool can_draw = isatty(STDERR_FILENO) && !(terminal && strcmp(terminal, "dumb") == 0);
    display.mode = mode == PROGRESS_AUTO && !can_draw ? PROGRESS_NONE : mode;

    struct sigaction action = {.sa_handler = note_signal, .sa_flags = (int)SA_RESETHAND}, hangup;
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    if (sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler != SIG_IGN) /* nohup */
        sigaction(SIGHUP, &action, NULL);
}

bool was_interrupted(void)
{
    return interrupted;
}

double seconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

void progress_clear(void)
{
    if (display.on_screen)
        fprintf(stderr, "\r\033[%uA\033[J", display.on_screen);
    display.on_screen = 0;
}

static double rate_of(const struct line *line)
{
    double seconds = line->updated - line->started;
    return seconds > 0 ? (double)line->done / seconds : 0;
}

static void draw_line(const struct line *line, int width)
{
    double fraction = line->total ? (double)line->done / (double)line->total : 1;
    double rate = rate_of(line);
    int percent = line->done < line->total && fraction > 0.99 ? 99 : (int)(fraction * 100);
    char left[24] = "--:--", figures[80], label[48], text[256];
    if (rate > 0 && (double)(line->total - line->done) / rate < 360000) {
        unsigned seconds = (unsigned)((double)(line->total - line->done) / rate + 0.5);
        snprintf(left, sizeof left, "%u:%02u", seconds / 60, seconds % 60);
    }
    snprintf(figures, sizeof figures, "%3d%% %9s/s %6s left", percent,
             size_text((uint64_t)rate).text, left);
    const char *slash = strrchr(line->target, '/');
    snprintf(label, sizeof label, "%.20s%s%-9.15s", slash ? slash + 1 : line->target,
             line->target[0] ? " " : "", line->phase);
    for (char *at = label; *at; at++) /* one byte, one column, so that the line never wraps */
        if (*at < ' ' || *at > '~')
            *at = '?';
    int room = width - (int)strlen(label) - (int)strlen(figures) - 4;
    char bar[64] = "";
    if (room >= 5) {
        room = room > 50 ? 50 : room;
        snprintf(bar, sizeof bar, "[%*s] ", room, "");
        memset(bar + 1, '#', (size_t)(room * percent / 100));
    }
    snprintf(text, sizeof text, "%s %s%s", label, bar, figures);
    fprintf(stderr, "%.*s\033[K\n", width, text);
}

static void draw(void)
{
    struct winsize window;
    unsigned rows = ioctl(STDERR_FILENO, TIOCGWINSZ, &window) == 0 ? window.ws_row : 0;
    unsigned shown = rows > 1 && display.count >= rows ? rows - 1 : display.count;
    if (display.on_screen)
        fprintf(stderr, "\r\033[%uA", display.on_screen);
    for (unsigned i = 0; i < shown; i++)
        draw_line(&display.lines[i], (int)terminal_columns(stderr) - 1);
    fputs("\033[J", stderr);
    display.on_screen = shown;
}

static void print_json_line(const struct line *line)
{
    json_t *event = json_pack("{s:s, s:o, s:I, s:I, s:I}", "phase", line->phase, "target",
                              json_text(line->target[0] ? line->target : NULL), "done_bytes",
                              (json_int_t)line->done, "total_bytes", (json_int_t)line->total,
                              "bytes_per_second", (json_int_t)rate_of(line));
    char *text = event ? json_dumps(event, JSON_COMPACT) : NULL;
    if (text)
        fprintf(stderr, "%s\n", text);
    free(text);
    json_decref(event);
}

static struct line *line_for(const char *target)
{
    for (unsigned i = 0; i < display.count; i++)
        if (strncmp(display.lines[i].target, target, sizeof display.lines[i].target - 1) == 0)
            return &display.lines[i];
    /* The targets' lines take the place of the one about the image. */
    if (display.count == 1 && !display.lines[0].target[0])
        display.count = 0;
    if (display.count == MAX_LINES)
        return NULL;
    struct line *line = &display.lines[display.count++];
    *line = (struct line){0};
    snprintf(line->target, sizeof line->target, "%s", target);
    return line;
}

static bool show_progress(void *context, const ffu_progress *progress)
{
    (void)context;
    struct line *line =
        display.mode == PROGRESS_NONE ? NULL : line_for(progress->target ? progress->target : "");
    if (!line)
        return !interrupted;
    double now = seconds_now();
    bool starts = strcmp(line->phase, progress->phase) != 0 || progress->done < line->done;
    bool ends = progress->done == progress->total && (starts || line->done != line->total);
    if (starts) {
        snprintf(line->phase, sizeof line->phase, "%s", progress->phase);
        line->started = now;
    }
    if (ends || progress->done < progress->total)
        line->updated = now;
    line->done = progress->done;
    line->total = progress->total;

    double *last = display.mode == PROGRESS_JSON ? &line->reported : &display.drawn;
    if (starts || ends || now - *last >= REDRAW_SECONDS) {
        *last = now;
        if (display.mode == PROGRESS_JSON)
            print_json_line(line);
        else
            draw();
    }
    return !interrupted;
}

static void show_warning(void *context, const char *message)
{
    (void)context;
    warn("%s", message);
}

const ffu_monitor terminal_monitor = {
    .size = sizeof terminal_monitor, .progress = show_progress, .warning = show_warning};
