/* The parts that the screens are made of. */
#ifndef FFUTOOL_STATION_VIEWS_H
#define FFUTOOL_STATION_VIEWS_H

#include "station/screen.h"

/* How often a screen that shows the time or the disks is drawn, in milliseconds. */
#define LIVELY 250

/* Draws the top and bottom rows, and returns what lies between, with a margin. */
struct area draw_frame(struct area whole, const char *title, const char *keys);
/* Takes rows off the top of an area, as far as it has them. */
struct area take_rows(struct area *area, int count);
/* Folds the text to the area, leaves out its first `skip` rows, and takes the rows that it uses. */
void draw_text(struct area *area, enum style style, const char *text, int skip);
int text_rows(const char *text, int columns);

/* A text that scrolls, below a notice. */
struct page {
    const char *title, *notice, *text, *keys; /* `notice` may be NULL */
    int scrolled, most_scrolled;
};

/* Scrolls by the keys that are for that, and returns every key. */
int page_show(struct page *page, int milliseconds);
/* Returns one of the lower-case `letters`, typed in either case; or 0 for N and Esc. */
char page_ask(struct page *page, const char *letters);

#define MAX_ROWS 200

struct list {
    const char *title, *notice, *heading, *keys, *when_empty;
    struct row {
        char text[400], about[600];
        bool is_disabled, is_ticked;
    } rows[MAX_ROWS];
    size_t count, cursor;
    bool has_ticks;
};

/* Moves and ticks by the keys that are for that, and returns every key. */
int list_show(struct list *list, int milliseconds);

/* Lets `text` be changed. False for Esc. */
bool ask_for_text(const char *title, const char *question, const char *notice, char *text,
                  size_t size);

#endif
