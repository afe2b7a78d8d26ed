/* A validated XML file, and its values. Each error gives the file, the line and the element. */
#ifndef LAYOUT_XML_H
#define LAYOUT_XML_H

#include "layout/xml_text.h"

#include <libxml/tree.h>

/* So that no count of sectors, and no sum of a few, overflows as bytes. */
#define XML_MAX_NUMBER (UINT64_C(1) << 36)

struct xml_form {
    const char *root, *namespace_name;
    const unsigned char *schema;
};

struct xml_file {
    const char *name;
    xmlDoc *document;
    const xmlNode *root;
    ffu_error *error;
    ffu_error bad_value; /* the schema's first complaint about a value */
};

/*
 * Checks the structure against the form that the root's namespace selects. `forms` all have the
 * same root, and end with a zeroed one. Call xml_close() in any case.
 */
bool xml_open(struct xml_file *file, const struct xml_input *input, const struct xml_form *forms,
              const ffu_monitor *monitor, ffu_error *error);
/* Call after reading the values: the calls below explain a bad one better than the schema does. */
bool xml_check_values(const struct xml_file *file);
void xml_close(struct xml_file *file);

/* The first child element of that name, or NULL. */
const xmlNode *xml_child(const xmlNode *parent, const char *name);
/* The next element of the same name, or NULL. */
const xmlNode *xml_next(const xmlNode *node);
/* Without the space round it; "" for NULL. */
const char *xml_text(const xmlNode *node);
unsigned xml_line(const xmlNode *node);
/* Decimal or 0x hex, up to XML_MAX_NUMBER. */
bool xml_parse_number(const char *text, uint64_t *value);

/* Each reads a child of `parent`, and leaves *value alone if there is none. */
bool xml_number(const struct xml_file *file, const xmlNode *parent, const char *name,
                uint64_t *value);
/* Or zero. */
bool xml_power_of_two(const struct xml_file *file, const xmlNode *parent, const char *name,
                      uint64_t *value);
bool xml_flag(const struct xml_file *file, const xmlNode *parent, const char *name, bool *value);
bool xml_guid(const struct xml_file *file, const xmlNode *parent, const char *name,
              uint8_t value[16]);

/* Puts the node's place in front of the message. */
void xml_locate_error(const struct xml_file *file, const xmlNode *node);
#define xml_fail(file, node, ...) \
    (error_set((file)->error, FFU_ERR_INVALID, __VA_ARGS__), xml_locate_error(file, node), false)

#endif
