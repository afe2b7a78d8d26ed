/* Platform ids: Manufacturer.Family.Product, with or without .Version. */
#include "flash/platform.h"

#include "base/ascii.h"
#include "os/machine.h"

#include <ctype.h>
#include <stdio.h>

/* `*` stands for any text. Fields may hold dots ("Contoso Inc."), so they cannot be split. */
static bool matches(const char *pattern, const char *text)
{
    const char *star = NULL, *resume = NULL;
    while (*text) {
        if (*pattern == '*') {
            star = ++pattern;
            resume = text;
        } else if (tolower((unsigned char)*pattern) == tolower((unsigned char)*text)) {
            pattern++;
            text++;
        } else if (star) {
            pattern = star;
            text = ++resume;
        } else {
            return false;
        }
    }
    return !pattern[strspn(pattern, "*")];
}

static bool names_device(const char *image_id, const char *device_id)
{
    char any_version[PLATFORM_ID_BYTES + 3], no_version[1024];
    snprintf(any_version, sizeof any_version, "%s.*", image_id);
    snprintf(no_version, sizeof no_version, "%s.", device_id);
    bool names_product = strchr(image_id, '.') != strrchr(image_id, '.');
    return matches(image_id, device_id) || matches(image_id, no_version) ||
           (names_product && matches(any_version, device_id));
}

static bool read_smbios_id(byte_vec *id, ffu_error *error)
{
    for (enum smbios_field field = 0; field < SMBIOS_SERIAL; field++) {
        char text[200];
        if (!smbios_read(field, text, sizeof text, error)) {
            error->code = error->code == FFU_ERR_MEMORY ? FFU_ERR_MEMORY : FFU_ERR_REFUSED;
            return fail_within(error, "this machine's SMBIOS gives no platform id; spell it out");
        }
        if (!bytes_printf(id, error, "%s%s", field ? "." : "", text))
            return false;
    }
    return true;
}

static ffu_platform_fit fit_of(const ffu_image *image, const char *device_id)
{
    const ffu_image_info *info = &image->info;
    ffu_platform_fit fit = info->platform_id_count ? FFU_PLATFORM_OTHER : FFU_PLATFORM_ANY;
    for (size_t i = 0; i < info->platform_id_count; i++) {
        const char *id = info->platform_ids[i];
        if (!names_device(id, device_id))
            continue;
        if (id[strspn(id, "*.")])
            return FFU_PLATFORM_NAMED;
        fit = FFU_PLATFORM_ANY;
    }
    return fit;
}

static bool check_id(const ffu_image *image, const char *device_id, ffu_error *error)
{
    const ffu_image_info *info = &image->info;
    if (fit_of(image, device_id) != FFU_PLATFORM_OTHER)
        return true;
    error_set(error, FFU_ERR_REFUSED, "%s: is not meant for '%s', but for", image->input.name,
              device_id);
    for (size_t i = 0; i < info->platform_id_count; i++)
        error_append(error, "%s '%s'", i ? "," : "", info->platform_ids[i]);
    return false;
}

bool platform_check(const ffu_image *image, const char *device_id, ffu_error *error)
{
    if (!same_ignoring_case(device_id, "auto"))
        return check_id(image, device_id, error);
    byte_vec id = {0};
    bool ok = read_smbios_id(&id, error) && check_id(image, (const char *)id.items, error);
    free(id.items);
    return ok;
}

ffu_platform_fit ffu_match_platform(const ffu_image *image, const char *platform_id)
{
    if (!same_ignoring_case(platform_id, "auto"))
        return fit_of(image, platform_id);
    ffu_error ignored;
    byte_vec id = {0};
    ffu_platform_fit fit = fit_of(image, read_smbios_id(&id, &ignored) ? (char *)id.items : "...");
    free(id.items);
    return fit;
}

void ffu_describe_machine(ffu_machine *machine)
{
    ffu_error ignored;
    char *fields[] = {machine->manufacturer, machine->family, machine->product, machine->version,
                      machine->serial};
    for (enum smbios_field field = 0; field <= SMBIOS_SERIAL; field++)
        if (!smbios_read(field, fields[field], sizeof machine->serial, &ignored))
            *fields[field] = '\0';
    machine->has_uefi = uefi_check_available(&ignored);
}
