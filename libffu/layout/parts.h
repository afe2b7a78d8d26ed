/* The steps of layout_parse(), in their order. */
#ifndef LAYOUT_PARTS_H
#define LAYOUT_PARTS_H

#include "layout/layout.h"
#include "layout/xml.h"

bool layout_read_stores(struct layout *layout, const struct xml_file *file,
                        const ffu_monitor *monitor);
bool layout_read_platform(struct layout *layout, const struct xml_file *file);
/* Derives the GUIDs that the layout leaves open, and refuses one that is there twice. */
bool layout_settle_guids(struct layout *layout, ffu_error *error);

#endif
