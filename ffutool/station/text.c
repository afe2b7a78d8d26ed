#include "station/text.h"

#include "mount/program.h"
#include "os/files.h"
#include "show/output.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define MAX_FILE_BYTES 65536
#define BYTE_ORDER_MARK 0xFEFF
#define ZERO_WIDTH_SPACE 0x200B
#define DOS_END_OF_FILE 0x1A

enum encoding {
    UTF_8,
    UTF_16_LE,
    UTF_16_BE,
    WINDOWS_1252,
};

static enum encoding encoding_of(const uint8_t *bytes, size_t length)
{
    if (length >= 2 && (bytes[1] == 0xFE || !bytes[1]) && (bytes[0] == 0xFF || !bytes[1]))
        return UTF_16_LE;
    if (length >= 2 && ((bytes[0] == 0xFE && bytes[1] == 0xFF) || !bytes[0]))
        return UTF_16_BE;
    json_t *valid = json_stringn((const char *)bytes, length);
    json_decref(valid);
    return valid ? UTF_8 : WINDOWS_1252;
}

static uint32_t next_unit(const uint8_t **at, enum encoding encoding)
{
    const uint8_t *pair = *at;
    *at += 2;
    return (uint32_t)(encoding == UTF_16_LE ? pair[0] | pair[1] << 8 : pair[0] << 8 | pair[1]);
}

/* Zeros must follow the text. */
static uint32_t next_character(const uint8_t **at, enum encoding encoding)
{
    static const uint16_t from_0x80[32] = u"€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8DŽ\x8F\x90‘’“”•–—˜™š›œ\x9DžŸ";
    if (encoding == UTF_16_LE || encoding == UTF_16_BE) {
        uint32_t unit = next_unit(at, encoding);
        return unit >> 10 != 0xD800 >> 10
                   ? unit
                   : 0x10000 + ((unit & 0x3FF) << 10 | (next_unit(at, encoding) & 0x3FF));
    }
    uint32_t first = *(*at)++;
    if (encoding == WINDOWS_1252 || first < 0x80)
        return first >= 0x80 && first < 0xA0 ? from_0x80[first - 0x80] : first;
    unsigned more = first < 0xE0 ? 1 : first < 0xF0 ? 2 : 3;
    uint32_t character = first & 0x3FU >> more;
    while (more--)
        character = character << 6 | (*(*at)++ & 0x3FU);
    return character;
}

static char *put_character(char *text, uint32_t character)
{
    if (character == 0xA0 || character == 0x3000)
        character = ' ';
    if (character == 0x201C || character == 0x201D || character == 0x201E)
        character = '"';
    unsigned more = character < 0x80 ? 0 : character < 0x800 ? 1 : character < 0x10000 ? 2 : 3;
    *text++ = (char)(more ? (0xFF80U >> more | character >> 6 * more) : character);
    while (more--)
        *text++ = (char)(0x80 | (character >> 6 * more & 0x3F));
    return text;
}

/* False if it holds a NUL. */
static bool decode(const uint8_t *bytes, size_t length, char *text)
{
    enum encoding encoding = encoding_of(bytes, length);
    for (const uint8_t *at = bytes; at < bytes + length;) {
        uint32_t character = next_character(&at, encoding);
        if (!character)
            return false;
        if (character != BYTE_ORDER_MARK && character != ZERO_WIDTH_SPACE &&
            character != DOS_END_OF_FILE)
            text = put_character(text, character);
    }
    *text = '\0';
    return true;
}

char *read_text_file(const char *path, ffu_error *error)
{
    uint8_t bytes[MAX_FILE_BYTES + 4] = {0};
    FILE *file = open_for_reading(path);
    size_t length = file ? fread(bytes, 1, MAX_FILE_BYTES, file) : 0;
    bool ok = (file && !ferror(file)) || fail_system(error, path, "cannot read");
    if (file)
        fclose(file);
    char *text = ok ? malloc(3 * length + 4) : NULL;
    if (text && length < MAX_FILE_BYTES && decode(bytes, length, text))
        return text;
    if (ok)
        set_error(error, text ? FFU_ERR_INVALID : FFU_ERR_MEMORY,
                  "%s: is no small text file; save it from Notepad, as UTF-8", path);
    free(text);
    return NULL;
}

char *trim(char *text)
{
    size_t length = strlen(text);
    while (length && isspace((unsigned char)text[length - 1]))
        text[--length] = '\0';
    return text + strspn(text, " \t");
}
