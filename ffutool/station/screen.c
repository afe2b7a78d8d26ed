#include "station/screen.h"

#ifdef HAVE_CURSES

#include "mount/program.h"
#include "os/process.h"
#include "show/fold.h"

#include <curses.h>
#include <errno.h>
#include <fcntl.h>
#include <locale.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define MAX_TERMINALS 4
#define ESCAPE_MILLISECONDS 100
#define CONTROL(letter) ((letter)&0x1F)

static struct terminal {
    SCREEN *screen;
    FILE *input, *output;
    const char *port; /* its path; NULL for the terminal that the program was started on */
} terminals[MAX_TERMINALS];
static size_t terminal_count, last_used;

static const struct look {
    short ink, paper;
    attr_t with_colours, without;
} looks[] = {
    [STYLE_PLAIN] = {COLOR_WHITE, COLOR_BLACK, A_NORMAL, A_NORMAL},
    [STYLE_BRIGHT] = {COLOR_WHITE, COLOR_BLACK, A_BOLD, A_BOLD},
    [STYLE_DIM] = {COLOR_CYAN, COLOR_BLACK, A_NORMAL, A_NORMAL},
    [STYLE_NOTICE] = {COLOR_YELLOW, COLOR_BLACK, A_BOLD, A_BOLD},
    [STYLE_BAR] = {COLOR_WHITE, COLOR_BLUE, A_BOLD, A_REVERSE},
    [STYLE_CURSOR] = {COLOR_BLACK, COLOR_WHITE, A_NORMAL, A_REVERSE},
    [STYLE_GOOD] = {COLOR_WHITE, COLOR_GREEN, A_BOLD, A_NORMAL},
    [STYLE_BAD] = {COLOR_WHITE, COLOR_RED, A_BOLD, A_NORMAL},
    [STYLE_INK] = {COLOR_BLACK, COLOR_WHITE, A_NORMAL, A_REVERSE},
};

static bool add_terminal(const char *type, FILE *input, FILE *output, const char *port,
                         ffu_error *error)
{
    SCREEN *screen = newterm(type, output, input);
    if (!screen)
        return usage_error(error, "the terminal type '%s' is unknown; try TERM=xterm or TERM=vt220",
                           type);
    terminals[terminal_count++] = (struct terminal){screen, input, output, port};
    raw();
    noecho();
    curs_set(0);
    keypad(stdscr, true);
    nodelay(stdscr, true);
    set_escdelay(ESCAPE_MILLISECONDS);
    if (has_colors() && start_color() == OK)
        for (short i = 0; i < (short)(sizeof looks / sizeof *looks); i++)
            init_pair((short)(i + 1), looks[i].ink, looks[i].paper);
    return tigetstr("cup") != NULL ||
           usage_error(error, "a terminal of the type '%s' cannot show a full screen", type);
}

static int open_port(const char *path)
{
    /* Without O_NONBLOCK, a port that has no cable would not open. */
    int fd = open(path, O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    if (fd >= 0)
        fcntl(fd, F_SETFL, 0);
    return fd;
}

static bool add_port(const char *path, ffu_error *error)
{
    int fd = open_port(path);
    FILE *port = fd >= 0 && isatty(fd) ? fdopen(fd, "r+") : NULL;
    if (!port && fd >= 0)
        close(fd);
    if (!port)
        return fail_system(error, path, "is no terminal that can be opened");
    return (terminal_count < MAX_TERMINALS ||
            usage_error(error, "there can be %u terminals at most", MAX_TERMINALS)) &&
           add_terminal("vt220", port, port, path, error);
}

bool screen_open(const char *const *others, ffu_error *error)
{
    const char *type = getenv("TERM");
    if (!is_terminal(stdin) || !is_terminal(stdout))
        return usage_error(error, "the station needs a terminal; in a script, use 'ffutool apply'");
    setlocale(LC_CTYPE, "");
    bool ok = add_terminal(type && *type ? type : "vt220", stdin, stdout, NULL, error);
    for (; ok && *others; others++)
        ok = add_port(*others, error);
    if (!ok)
        screen_close();
    return ok;
}

void screen_close(void)
{
    for (size_t i = 0; i < terminal_count; i++) {
        set_term(terminals[i].screen);
        endwin();
    }
    terminal_count = 0;
}

static int key_of(int code)
{
    switch (code) {
    case KEY_UP:
        return PRESSED_UP;
    case KEY_DOWN:
        return PRESSED_DOWN;
    case KEY_PPAGE:
        return PRESSED_PAGE_UP;
    case KEY_NPAGE:
        return PRESSED_PAGE_DOWN;
    case KEY_ENTER:
        return PRESSED_ENTER;
    case KEY_BACKSPACE:
    case 0x7F:
        return PRESSED_BACKSPACE;
    case CONTROL('C'):
        return PRESSED_ESCAPE;
    case CONTROL('L'): /* for a terminal that was attached later */
        clearok(curscr, true);
        return PRESSED_OTHER;
    case ERR:
    case KEY_RESIZE:
        return PRESSED_NOTHING;
    default:
        return code > 0 && code < 0x7F ? code : PRESSED_OTHER;
    }
}

static int take_key(void)
{
    for (size_t i = 0; i < terminal_count; i++) {
        set_term(terminals[i].screen);
        int key = key_of(getch());
        if (key) {
            last_used = i;
            return key;
        }
    }
    return PRESSED_NOTHING;
}

static void await_key(int milliseconds)
{
    struct pollfd inputs[MAX_TERMINALS];
    for (size_t i = 0; i < terminal_count; i++)
        inputs[i] = (struct pollfd){.fd = fileno(terminals[i].input), .events = POLLIN};
    if (poll(inputs, terminal_count, milliseconds) <= 0)
        return;
    for (size_t i = 0; i < terminal_count; i++)
        if (inputs[i].revents & (POLLHUP | POLLERR))
            poll(NULL, 0, milliseconds); /* it would say so at once, for ever */
    if (inputs[0].revents & (POLLHUP | POLLERR) && !was_interrupted())
        raise(SIGTERM);
}

int screen_show(drawing *draw, void *context, int milliseconds)
{
    for (size_t i = 0; i < terminal_count; i++) {
        set_term(terminals[i].screen);
        struct area whole = {0, 0, getmaxy(stdscr), getmaxx(stdscr)};
        screen_put(whole, STYLE_PLAIN, "%s", "");
        draw(context, whole);
        refresh();
    }
    int key = take_key();
    if (!key) {
        await_key(was_interrupted() && milliseconds > ESCAPE_MILLISECONDS ? ESCAPE_MILLISECONDS
                                                                          : milliseconds);
        key = take_key();
    }
    return was_interrupted() ? PRESSED_ESCAPE : key;
}

void screen_forget_keys(void)
{
    while (take_key())
        continue;
}

void screen_put(struct area area, enum style style, const char *format, ...)
{
    char text[1024], safe[4 * sizeof text];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    if (area.rows <= 0 || area.columns <= 0)
        return;
    escape_text(text, false, safe);
    size_t length = strlen(safe);
    while (text_columns(safe, length) > (unsigned)area.columns)
        while (length && (safe[--length] & 0xC0) == 0x80)
            continue;
    const struct look *look = &looks[style];
    attr_set(has_colors() ? look->with_colours : look->without,
             has_colors() ? (short)(style + 1) : 0, NULL);
    for (int row = area.row; row < area.row + area.rows; row++)
        for (int column = area.column; column < area.column + area.columns; column++)
            mvaddch(row, column, ' ');
    mvaddnstr(area.row, area.column, safe, (int)length);
}

/* A shell on a serial port needs that as its own terminal, for Ctrl-C. */
static _Noreturn void become(const char *const *argv, int port)
{
    if (port >= 0 &&
        (setsid() < 0 || ioctl(port, TIOCSCTTY, 0) != 0 || setenv("TERM", "vt220", true) != 0))
        port = -1;
    for (int fd = STDIN_FILENO; port >= 0 && fd <= STDERR_FILENO; fd++)
        dup2(port, fd);
    signal(SIGINT, SIG_DFL);
    signal(SIGPIPE, SIG_DFL);
    execvp(argv[0], (char *const *)argv);
    _exit(127);
}

/* Linux hangs up a serial port when the session that owns it ends. */
static void reopen_port(const struct terminal *terminal)
{
    int fd = open_port(terminal->port);
    if (fd < 0)
        return;
    dup3(fd, fileno(terminal->output), O_CLOEXEC);
    close(fd);
}

bool screen_hand_over(const char *const *argv, const char *greeting, ffu_error *error)
{
    const struct terminal *terminal = &terminals[last_used];
    struct sigaction usual;
    int status = -1;
    set_term(terminal->screen);
    erase();
    refresh();
    endwin();
    fprintf(terminal->output, "\n%s\n", greeting);
    fflush(terminal->output);
    sigaction(SIGINT, &(struct sigaction){.sa_handler = SIG_IGN}, &usual);
    pid_t pid = fork();
    if (pid == 0)
        become(argv, terminal->port ? fileno(terminal->output) : -1);
    while (pid > 0 && waitpid(pid, &status, 0) < 0 && errno == EINTR)
        continue;
    sigaction(SIGINT, &usual, NULL);
    if (terminal->port)
        reopen_port(terminal);
    if (status)
        set_error(error, FFU_ERR_IO, "%s %s", argv[0],
                  WIFEXITED(status) && WEXITSTATUS(status) == 127 ? "is not installed"
                                                                  : "has failed");
    return !status;
}

#else

bool screen_open(const char *const *others, ffu_error *error)
{
    (void)others;
    set_error(error, FFU_ERR_REFUSED,
              "this ffutool was built without ncurses, which the station needs");
    return false;
}

void screen_close(void)
{
}

int screen_show(drawing *draw, void *context, int milliseconds)
{
    (void)draw, (void)context, (void)milliseconds;
    return PRESSED_ESCAPE;
}

void screen_forget_keys(void)
{
}

bool screen_hand_over(const char *const *argv, const char *greeting, ffu_error *error)
{
    (void)greeting;
    return screen_open(argv, error);
}

void screen_put(struct area area, enum style style, const char *format, ...)
{
    (void)area, (void)style, (void)format;
}

#endif
