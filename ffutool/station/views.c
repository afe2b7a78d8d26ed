#include "station/views.h"

#include "show/fold.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define PAGE_STEP 10
#define ABOUT_ROWS 3

struct area take_rows(struct area *area, int count)
{
    struct area taken = *area;
    taken.rows = count < area->rows ? count : area->rows;
    area->row += taken.rows;
    area->rows -= taken.rows;
    return taken;
}

struct area draw_frame(struct area whole, const char *title, const char *keys)
{
    screen_put(take_rows(&whole, 1), STYLE_BAR, " ffutool station: %s", title);
    take_rows(&whole, 1);
    struct area inside = take_rows(&whole, whole.rows > 1 ? whole.rows - 1 : 0);
    screen_put(whole, STYLE_BAR, " %s", keys);
    return (struct area){inside.row, 1, inside.rows, inside.columns - 2};
}

/* For the caller to free. Each row ends with a line feed. NULL without memory. */
static char *fold(const char *text, int columns)
{
    char *folded = NULL;
    size_t size;
    FILE *stream = open_memstream(&folded, &size);
    unsigned width = columns > 1 ? (unsigned)columns : 1;
    while (stream && *text) {
        char line[2048], safe[4 * sizeof line];
        size_t length = strcspn(text, "\n");
        snprintf(line, sizeof line, "%.*s", (int)length, text);
        escape_text(line, false, safe);
        print_folded(stream, safe, strlen(safe), width, hanging_indent(safe, width));
        text += length + (text[length] != '\0');
    }
    if (stream)
        fclose(stream);
    return folded;
}

int text_rows(const char *text, int columns)
{
    char *folded = fold(text, columns);
    int count = 0;
    for (const char *at = folded; at && *at; at++)
        count += *at == '\n';
    free(folded);
    return count;
}

void draw_text(struct area *area, enum style style, const char *text, int skip)
{
    char *folded = fold(text, area->columns);
    for (const char *row = folded, *end; row && (end = strchr(row, '\n')) != NULL; row = end + 1)
        if (skip-- <= 0)
            screen_put(take_rows(area, 1), style, "%.*s", (int)(end - row), row);
    free(folded);
}

static void draw_notice(struct area *area, const char *notice)
{
    if (!notice || !*notice)
        return;
    draw_text(area, STYLE_NOTICE, notice, 0);
    take_rows(area, 1);
}

static void draw_page(void *context, struct area whole)
{
    struct page *page = context;
    struct area area = draw_frame(whole, page->title, page->keys);
    draw_notice(&area, page->notice);
    int hidden = text_rows(page->text, area.columns) - area.rows;
    int skip = hidden < page->scrolled ? hidden : page->scrolled;
    if (hidden > page->most_scrolled)
        page->most_scrolled = hidden;
    struct area last = {area.row + area.rows - 1, area.column, 1, area.columns};
    draw_text(&area, STYLE_PLAIN, page->text, skip);
    if (skip < hidden)
        screen_put(last, STYLE_NOTICE, "More below: press the down arrow.");
}

static int step_of(int key)
{
    return key == PRESSED_UP          ? -1
           : key == PRESSED_DOWN      ? 1
           : key == PRESSED_PAGE_UP   ? -PAGE_STEP
           : key == PRESSED_PAGE_DOWN ? PAGE_STEP
                                      : 0;
}

static int within(int value, int most)
{
    value = value > most ? most : value;
    return value < 0 ? 0 : value;
}

int page_show(struct page *page, int milliseconds)
{
    int key = screen_show(draw_page, page, milliseconds);
    page->scrolled = within(page->scrolled + step_of(key), page->most_scrolled);
    return key;
}

char page_ask(struct page *page, const char *letters)
{
    screen_forget_keys();
    for (;;) {
        int key = page_show(page, LIVELY), letter = key < PRESSED_UP ? tolower(key) : 0;
        if (letter && strchr(letters, letter))
            return (char)letter;
        if (letter == 'n' || key == PRESSED_ESCAPE)
            return 0;
    }
}

static void draw_list(void *context, struct area whole)
{
    const struct list *list = context;
    struct area area = draw_frame(whole, list->title, list->keys);
    draw_notice(&area, list->notice);
    if (!list->count) {
        draw_text(&area, STYLE_PLAIN, list->when_empty, 0);
        return;
    }
    if (list->heading)
        screen_put(take_rows(&area, 1), STYLE_BRIGHT, "%s%s", list->has_ticks ? "    " : "",
                   list->heading);
    size_t room = area.rows > ABOUT_ROWS + 2 ? (size_t)area.rows - ABOUT_ROWS - 1 : 1;
    size_t first = list->cursor / room * room, i = first;
    for (; i < list->count && i < first + room; i++) {
        const struct row *row = &list->rows[i];
        const char *tick = row->is_disabled ? "    " : row->is_ticked ? "[x] " : "[ ] ";
        screen_put(take_rows(&area, 1),
                   i == list->cursor  ? STYLE_CURSOR
                   : row->is_disabled ? STYLE_DIM
                                      : STYLE_PLAIN,
                   "%s%s", list->has_ticks ? tick : "", row->text);
    }
    screen_put(take_rows(&area, 1), STYLE_NOTICE, "%s", i < list->count ? "More below." : "");
    draw_text(&area, STYLE_PLAIN, list->rows[list->cursor].about, 0);
}

int list_show(struct list *list, int milliseconds)
{
    int last = (int)list->count - 1;
    list->cursor = (size_t)within((int)list->cursor, last);
    int key = screen_show(draw_list, list, milliseconds);
    list->cursor = (size_t)within((int)list->cursor + step_of(key), last);
    struct row *row = &list->rows[list->cursor];
    if (key == ' ' && list->has_ticks && list->count && !row->is_disabled)
        row->is_ticked = !row->is_ticked;
    return key;
}

bool ask_for_text(const char *title, const char *question, const char *notice, char *text,
                  size_t size)
{
    char shown[1024];
    struct page page = {title, notice, shown, "Enter: go on   Backspace: erase   Esc: back", 0, 0};
    for (;;) {
        snprintf(shown, sizeof shown, "%s\n\n  %s_", question, text);
        int key = page_show(&page, LIVELY);
        size_t length = strlen(text);
        if (key == PRESSED_ESCAPE || (key == PRESSED_ENTER && length))
            return key == PRESSED_ENTER;
        if (key == PRESSED_BACKSPACE && length)
            text[length - 1] = '\0';
        else if (key < PRESSED_UP && isprint(key))
            snprintf(text + length, size - length, "%c", key);
    }
}
