/* GUIDs and partition types as text. */
#include "gpt/fields.h"

#include <ctype.h>
#include <stdio.h>

/* The first three groups are little-endian on disk. */
static const uint8_t text_order[16] = {3, 2, 1, 0, 5, 4, 7, 6, 8, 9, 10, 11, 12, 13, 14, 15};

static bool dash_before(size_t byte)
{
    return byte == 4 || byte == 6 || byte == 8 || byte == 10;
}

void gpt_guid_text(const uint8_t guid[16], char text[GPT_GUID_TEXT])
{
    for (size_t i = 0; i < 16; i++)
        text += snprintf(text, dash_before(i) ? 4 : 3, dash_before(i) ? "-%02X" : "%02X",
                         guid[text_order[i]]);
}

bool gpt_guid_parse(const char *text, uint8_t guid[16])
{
    bool braces = *text == '{';
    text += braces;
    for (size_t i = 0; i < 16; i++, text += 2) {
        if (dash_before(i) && *text++ != '-')
            return false;
        if (!isxdigit((unsigned char)text[0]) || !isxdigit((unsigned char)text[1]))
            return false;
        guid[text_order[i]] = (uint8_t)strtoul((char[]){text[0], text[1], '\0'}, NULL, 16);
    }
    return strcmp(text, braces ? "}" : "") == 0;
}

void gpt_type_text(const struct gpt_partition *partition, char text[GPT_GUID_TEXT])
{
    if (all_zero(partition->type_guid, 16))
        snprintf(text, GPT_GUID_TEXT, "0x%02X", partition->mbr_type);
    else
        gpt_guid_text(partition->type_guid, text);
}

#define WINDOWS_RECOVERY "Windows recovery"
#define DYNAMIC_DISK "Dynamic disk"
#define MICROSOFT_RESERVED "E3C9E316-0B5C-4DB8-817D-F92DF00215AE"

static const struct known_type {
    const char *type, *name;
    bool data;
} known_types[] = {
    {"C12A7328-F81F-11D2-BA4B-00A0C93EC93B", "EFI system", false},
    {MICROSOFT_RESERVED, "Microsoft reserved", false},
    {"EBD0A0A2-B9E5-4433-87C0-68B6B72699C7", "Basic data", true},
    {"DE94BBA4-06D1-4D40-A16A-BFD50179D6AC", WINDOWS_RECOVERY, false},
    {"5808C8AA-7E8F-42E0-85D2-E1E90434CFB3", DYNAMIC_DISK, false},
    {"AF9B60A0-1431-4F62-BC68-3311714A69AD", DYNAMIC_DISK, false},
    {"21686148-6449-6E6F-744E-656564454649", "BIOS boot", false},
    {"0FC63DAF-8483-4772-8E79-3D69D8477DE4", "Linux data", true},
    {"4F68BCE3-E8CD-4DB1-96E7-FBCAF984B709", "Linux root", true},
    {"B921B045-1DF0-41C3-AF44-4C6F280D3FAE", "Linux root", true},
    {"69DAD710-2CE4-4E3C-B16C-21A1D49ABED3", "Linux root", true},
    {"933AC7E1-2EB4-4F13-B844-0E14E2AEF915", "Linux home", true},
    {"0657FD6D-A4AB-43C4-84E5-0933C84B4F4F", "Linux swap", false},
    {"E6D6D379-F507-44C2-A23C-238F2A3DF928", "Linux LVM", true},
    {"0x01", "FAT12", true},
    {"0x04", "FAT16", true},
    {"0x05", "Extended", false},
    {"0x06", "FAT16", true},
    {"0x07", "NTFS/exFAT", true},
    {"0x0B", "FAT32", true},
    {"0x0C", "FAT32", true},
    {"0x0E", "FAT16", true},
    {"0x0F", "Extended", false},
    {"0x27", WINDOWS_RECOVERY, false},
    {"0x42", DYNAMIC_DISK, false},
    {"0x82", "Linux swap", false},
    {"0x83", "Linux data", true},
    {"0x85", "Extended", false},
    {"0x8E", "Linux LVM", true},
    {"0xEF", "EFI system", false},
};

static const struct known_type *look_up(const struct gpt_partition *partition)
{
    char type[GPT_GUID_TEXT];
    gpt_type_text(partition, type);
    for (size_t i = 0; i < COUNT_OF(known_types); i++)
        if (strcmp(known_types[i].type, type) == 0)
            return &known_types[i];
    return NULL;
}

const char *gpt_type_name(const struct gpt_partition *partition)
{
    const struct known_type *known = look_up(partition);
    return known ? known->name : NULL;
}

bool gpt_type_is_reserved(const struct gpt_partition *partition)
{
    const struct known_type *known = look_up(partition);
    return known && strcmp(known->type, MICROSOFT_RESERVED) == 0;
}

bool gpt_type_is_recovery(const struct gpt_partition *partition)
{
    const struct known_type *known = look_up(partition);
    return known && strcmp(known->name, WINDOWS_RECOVERY) == 0;
}

bool gpt_type_is_dynamic(const struct gpt_partition *partition)
{
    const struct known_type *known = look_up(partition);
    return known && strcmp(known->name, DYNAMIC_DISK) == 0;
}

bool gpt_type_is_efi_system(const struct gpt_partition *partition)
{
    const struct known_type *known = look_up(partition);
    return known && strcmp(known->name, "EFI system") == 0;
}

bool gpt_type_is_data(const struct gpt_partition *partition)
{
    const struct known_type *known = look_up(partition);
    return known && known->data;
}

const char *gpt_scheme_name(enum gpt_scheme scheme)
{
    return scheme == GPT_SCHEME_GPT ? "gpt" : scheme == GPT_SCHEME_MBR ? "mbr" : "none";
}
