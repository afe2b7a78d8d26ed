/* What the computer has, and says about itself. */
#ifndef OS_MACHINE_H
#define OS_MACHINE_H

#include "os/error.h"

/* Those that this program may use. */
unsigned core_count(void);
/* Good enough for keys. */
bool random_bytes(void *data, size_t length, ffu_error *error);

enum smbios_field {
    SMBIOS_MANUFACTURER,
    SMBIOS_FAMILY,
    SMBIOS_PRODUCT,
    SMBIOS_VERSION,
    SMBIOS_SERIAL, /* the first that is no part of a platform id */
};

bool smbios_read(enum smbios_field field, char *text, size_t size, ffu_error *error);

/* The variables of UEFI's own namespace, such as "BootOrder". Refuses unless they can be changed.
 */
bool uefi_check_available(ffu_error *error);
/* As much as there is room for. *length is 0 if there is no such variable. */
bool uefi_variable_read(const char *name, void *data, size_t room, size_t *length,
                        ffu_error *error);
/* To last past a restart. */
bool uefi_variable_write(const char *name, const void *data, size_t length, ffu_error *error);
bool uefi_variables_any(bool (*visit)(void *context, const char *name), void *context);

#endif
