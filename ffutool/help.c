#include "output.h"
#include "verb.h"

#include <string.h>

#define HELP_COLUMN 28

/* Prints text from `column` on, folded at spaces to the terminal's width. */
static void print_folded(const char *text, unsigned column, unsigned indent)
{
    unsigned width = terminal_columns(stdout);
    width = (width > 100 ? 100 : width) - 1;
    while (*text) {
        unsigned length = (unsigned)strcspn(text, " \n");
        if (column > indent && column + 1 + length > width) {
            printf("\n%*s", (int)indent, "");
            column = indent;
        }
        column += (unsigned)printf("%s%.*s", column > indent ? " " : "", (int)length, text);
        text += length;
        if (*text == '\n') {
            putchar('\n');
            column = 0;
        }
        text += *text != '\0';
    }
    putchar('\n');
}

static void print_flag(const struct flag *flag)
{
    char letter[8] = "";
    for (int c = 'a'; c <= 'z'; c++)
        if (strcmp(long_name_of((char)c), flag->name) == 0)
            snprintf(letter, sizeof letter, "-%c, ", c);
    int column = printf("  %s--%s", letter, flag->name);
    if (flag->value && flag->value[0] == '[')
        column += printf("[=%s", flag->value + 1);
    else if (flag->value)
        column += printf(" %s", flag->value);
    int indent = terminal_columns(stdout) < 2 * HELP_COLUMN ? 6 : HELP_COLUMN;
    if (column + 2 > indent) {
        putchar('\n');
        column = 0;
    }
    printf("%*s", indent - column, "");
    print_folded(flag->help, (unsigned)indent, (unsigned)indent);
}

void print_verb_help(const struct verb *verb)
{
    printf("Usage: ffutool %s %s\n\n", verb->name, verb->usage);
    print_folded(verb->details, 0, 0);
    printf("\nOptions:\n");
    for (size_t i = 0; verb_flag(verb, i); i++)
        print_flag(verb_flag(verb, i));
    printf("\nExamples:\n%s", verb->examples);
}
