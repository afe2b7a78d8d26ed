/* Text as Notepad saves it. */
#ifndef FFUTOOL_STATION_TEXT_H
#define FFUTOOL_STATION_TEXT_H

#include <ffu/common.h>

/*
 * A small file in UTF-8, UTF-16 or Windows-1252, as UTF-8 for the caller to free. Typographic
 * quotes and spaces, as a copy from a document has them, become plain ones.
 */
char *read_text_file(const char *path, ffu_error *error);
/* Takes blanks off both ends, in place. */
char *trim(char *text);

#endif
