/* The files of manifests/schema, NUL-terminated. cmake/Schemas.cmake defines them. */
#ifndef LAYOUT_SCHEMAS_H
#define LAYOUT_SCHEMAS_H

extern const unsigned char layout_v1_schema[], layout_v2_schema[], platform_schema[];

#endif
