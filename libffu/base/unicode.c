/* Not iconv: a static rescue build has no conversion modules to load. */
#include "base/unicode.h"

#include "base/bytes.h"

static bool is_surrogate(uint32_t character)
{
    return character >= 0xD800 && character < 0xE000;
}

uint32_t utf8_next(const char **text)
{
    static const uint32_t smallest[] = {0, 0x80, 0x800, 0x10000};
    const uint8_t *at = (const uint8_t *)(*text)++;
    if (at[0] < 0x80)
        return at[0];
    if (at[0] < 0xC0 || at[0] > 0xF4)
        return REPLACEMENT_CHARACTER;
    size_t more = at[0] < 0xE0 ? 1 : at[0] < 0xF0 ? 2 : 3;
    uint32_t character = at[0] & (0x3FU >> more);
    for (size_t i = 1; i <= more; i++) {
        if ((at[i] & 0xC0) != 0x80)
            return REPLACEMENT_CHARACTER;
        character = character << 6 | (at[i] & 0x3FU);
    }
    if (character < smallest[more] || character > 0x10FFFF || is_surrogate(character))
        return REPLACEMENT_CHARACTER;
    *text += more;
    return character;
}

bool utf8_is_valid(const char *text)
{
    while (*text) {
        const char *start = text;
        if (utf8_next(&text) == REPLACEMENT_CHARACTER && text == start + 1)
            return false;
    }
    return true;
}

static char *put_utf8(char *at, uint32_t character)
{
    static const uint8_t lead[] = {0, 0xC0, 0xE0, 0xF0};
    unsigned more = character < 0x80 ? 0 : character < 0x800 ? 1 : character < 0x10000 ? 2 : 3;
    *at++ = (char)(lead[more] | character >> (6 * more));
    while (more--)
        *at++ = (char)(0x80 | (character >> (6 * more) & 0x3F));
    return at;
}

size_t utf16le_to_utf8(const uint8_t *utf16, size_t units, char *text)
{
    char *at = text;
    for (size_t i = 0; i < units; i++) {
        uint32_t character = get_le16(utf16 + 2 * i);
        uint32_t next = i + 1 < units ? get_le16(utf16 + 2 * i + 2) : 0;
        if (!character)
            break;
        if ((character & 0xFC00) == 0xD800 && (next & 0xFC00) == 0xDC00) {
            character = 0x10000 + ((character & 0x3FF) << 10 | (next & 0x3FF));
            i++;
        }
        at = put_utf8(at, is_surrogate(character) ? REPLACEMENT_CHARACTER : character);
    }
    *at = '\0';
    return (size_t)(at - text);
}

size_t utf8_to_utf16le(const char *text, uint8_t *utf16, size_t capacity)
{
    size_t units = 0;
    while (*text) {
        uint32_t character = utf8_next(&text);
        if (character >= 0x10000) {
            if (units + 1 < capacity)
                put_le16(utf16 + 2 * units, (uint16_t)(0xD800 | (character - 0x10000) >> 10));
            units++;
            character = 0xDC00 | (character & 0x3FF);
        }
        if (units < capacity)
            put_le16(utf16 + 2 * units, (uint16_t)character);
        units++;
    }
    return units;
}
