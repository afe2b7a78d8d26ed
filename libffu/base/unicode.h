/* UTF-8 and UTF-16LE. What is malformed becomes U+FFFD. */
#ifndef BASE_UNICODE_H
#define BASE_UNICODE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define REPLACEMENT_CHARACTER 0xFFFDU

/* Decodes one character of NUL-terminated text and steps past it. */
uint32_t utf8_next(const char **text);
bool utf8_is_valid(const char *text);
/* Stops at a NUL unit. `text` needs room for 3 * units + 1 bytes. Returns its length. */
size_t utf16le_to_utf8(const uint8_t *utf16, size_t units, char *text);
/* Writes at most `capacity` units and no NUL. Returns the units that the whole text needs. */
size_t utf8_to_utf16le(const char *text, uint8_t *utf16, size_t capacity);

#endif
