/* One screen, shown on several terminals at once. A key may come from any of them. */
#ifndef FFUTOOL_STATION_SCREEN_H
#define FFUTOOL_STATION_SCREEN_H

#include "show/output.h"

enum style {
    STYLE_PLAIN,
    STYLE_BRIGHT,
    STYLE_DIM,
    STYLE_NOTICE,
    STYLE_BAR,
    STYLE_CURSOR,
    STYLE_GOOD, /* on green */
    STYLE_BAD,  /* on red */
    STYLE_INK,  /* a white area, for large letters */
};

/* Other keys are their ASCII codes. */
enum {
    PRESSED_NOTHING = 0,
    PRESSED_BACKSPACE = '\b',
    PRESSED_ENTER = '\n',
    PRESSED_ESCAPE = 27, /* Ctrl-C too, and all the time once the program has been told to end */
    PRESSED_UP = 256,
    PRESSED_DOWN,
    PRESSED_PAGE_UP,
    PRESSED_PAGE_DOWN,
    PRESSED_OTHER,
};

struct area {
    int row, column, rows, columns;
};

/* Standard input and output, and the serial ports in `others`, which ends with NULL. */
bool screen_open(const char *const *others, ffu_error *error);
void screen_close(void);

/* Is called for each terminal, with all of its area. */
typedef void drawing(void *context, struct area whole);
/* Draws, and waits for a key for that long at most. */
int screen_show(drawing *draw, void *context, int milliseconds);
/* So that a key that was pressed earlier answers no question. */
void screen_forget_keys(void);
/* Runs a program on the terminal where the last key was pressed, and waits. False if it fails. */
bool screen_hand_over(const char *const *argv, const char *greeting, ffu_error *error);

/* For a drawing. Fills the area, and puts any text in its first row, as far as that has room. */
void screen_put(struct area area, enum style style, const char *format, ...) PRINTF_LIKE(3);

#endif
