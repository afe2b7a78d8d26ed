#ifndef LAYOUT_XML_TEXT_H
#define LAYOUT_XML_TEXT_H

#include "base/error.h"

struct xml_input {
    const char *name; /* for messages */
    const uint8_t *bytes;
    size_t length;
};

/* The file as UTF-8 without an XML declaration, each line where it was. The caller frees it. */
char *xml_text_decode(const struct xml_input *input, const ffu_monitor *monitor, ffu_error *error);

#endif
