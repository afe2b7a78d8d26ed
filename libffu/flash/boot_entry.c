/* The formats are EFI_LOAD_OPTION and its device path, of the UEFI specification's chapters 3
 * and 10. */
#include "flash/boot_entry.h"

#include "base/monitor.h"
#include "base/unicode.h"
#include "os/machine.h"
#include "volume/boot/loader.h"

#include <stdio.h>

#define MAX_OPTION_BYTES 512
#define MAX_ORDER_BYTES 4096

enum {
    OPTION_IS_ACTIVE = 1,
    OPTION_HEAD_BYTES = 6,

    NODE_HEAD_BYTES = 4,
    MEDIA_NODE = 4,
    PARTITION_NODE = 1,
    PARTITION_NODE_BYTES = 42,
    FILE_NODE = 4,
    LAST_NODE = 0x7F,
    END_OF_PATH = 0xFF,
};

struct load_option {
    uint8_t bytes[MAX_OPTION_BYTES];
    size_t length, path_at;
};

static size_t put_text(uint8_t *at, const char *text)
{
    return 2 * (utf8_to_utf16le(text, at, strlen(text)) + 1);
}

static uint8_t *add_node(struct load_option *option, uint8_t type, uint8_t subtype, size_t length)
{
    uint8_t *node = option->bytes + option->length;
    node[0] = type;
    node[1] = subtype;
    put_le16(node + 2, (uint16_t)length);
    option->length += length;
    return node + NODE_HEAD_BYTES;
}

/* The path starts at the partition, which the firmware finds on whichever disk has it. */
static struct load_option make_option(const struct gpt_table *table,
                                      const struct gpt_partition *partition,
                                      const struct loader *loader)
{
    struct load_option option = {0};
    bool is_gpt = table->scheme == GPT_SCHEME_GPT;
    put_le32(option.bytes, OPTION_IS_ACTIVE);
    option.path_at = OPTION_HEAD_BYTES + put_text(option.bytes + OPTION_HEAD_BYTES, loader->title);
    option.length = option.path_at;

    uint8_t *place = add_node(&option, MEDIA_NODE, PARTITION_NODE, PARTITION_NODE_BYTES);
    put_le32(place, partition->number);
    put_le64(place + 4, partition->offset / table->sector_size);
    put_le64(place + 12, partition->size / table->sector_size);
    memcpy(place + 20, is_gpt ? partition->guid : table->mbr + GPT_MBR_ID_AT,
           is_gpt ? sizeof partition->guid : GPT_MBR_ID_BYTES);
    place[36] = place[37] = is_gpt ? 2 : 1; /* the kinds of table and of signature */

    size_t path_bytes = put_text(option.bytes + option.length + NODE_HEAD_BYTES, loader->path);
    add_node(&option, MEDIA_NODE, FILE_NODE, NODE_HEAD_BYTES + path_bytes);
    add_node(&option, LAST_NODE, END_OF_PATH, NODE_HEAD_BYTES);
    put_le16(option.bytes + 4, (uint16_t)(option.length - option.path_at));
    return option;
}

struct entry_search {
    const struct load_option *option;
    uint8_t taken[(UINT16_MAX + 1) / 8];
    unsigned number;
};

/* What follows the path, as in Windows' own entry, does not count. */
static bool is_same_entry(void *context, const char *name)
{
    struct entry_search *search = context;
    if (strncmp(name, "Boot", 4) != 0 || strlen(name) != 8 ||
        strspn(name + 4, "0123456789ABCDEF") != 4)
        return false;
    search->number = (unsigned)strtoul(name + 4, NULL, 16);
    search->taken[search->number / 8] |= (uint8_t)(1U << search->number % 8);
    uint8_t found[MAX_OPTION_BYTES];
    size_t length;
    ffu_error ignored;
    return uefi_variable_read(name, found, search->option->length, &length, &ignored) &&
           length == search->option->length && memcmp(found, search->option->bytes, length) == 0;
}

static bool write_and_read_back(const char *name, const uint8_t *data, size_t length,
                                ffu_error *error)
{
    uint8_t found[MAX_ORDER_BYTES + 2];
    size_t found_length;
    return uefi_variable_write(name, data, length, error) &&
           uefi_variable_read(name, found, length, &found_length, error) &&
           ((found_length == length && memcmp(found, data, length) == 0) ||
            fail(error, FFU_ERR_IO, "the firmware has not kept its variable %s", name));
}

/* The firmware has little room, so a machine that is flashed again gets no second entry. */
static bool store_option(const struct load_option *option, unsigned *number, ffu_error *error)
{
    struct entry_search search = {.option = option};
    bool exists = uefi_variables_any(is_same_entry, &search);
    *number = exists ? search.number : 0;
    while (!exists && *number < UINT16_MAX && search.taken[*number / 8] >> *number % 8 & 1)
        ++*number;
    char name[16];
    snprintf(name, sizeof name, "Boot%04X", *number);
    return exists || write_and_read_back(name, option->bytes, option->length, error);
}

static bool put_first(unsigned number, ffu_error *error)
{
    uint8_t old[MAX_ORDER_BYTES], order[MAX_ORDER_BYTES + 2];
    size_t old_length, length = 2;
    if (!uefi_variable_read("BootOrder", old, sizeof old, &old_length, error))
        return false;
    put_le16(order, (uint16_t)number);
    for (size_t at = 0; at + 2 <= old_length; at += 2)
        if (get_le16(old + at) != number) {
            memcpy(order + length, old + at, 2);
            length += 2;
        }
    return write_and_read_back("BootOrder", order, length, error);
}

static bool add_for(struct run_target *target, ffu_error *error)
{
    const struct gpt_table *table = &target->views.table;
    struct reader disk = target_reader(&target->disk);
    for (size_t i = 0; i < table->partitions.count; i++) {
        const struct gpt_partition *partition = &table->partitions.items[i];
        struct reader volume = reader_slice(&disk, partition->offset, partition->size);
        struct loader loader = {0};
        if (gpt_type_is_efi_system(partition) && !loader_find(&volume, &loader, error))
            return false;
        if (!*loader.path)
            continue;
        struct load_option option = make_option(table, partition, &loader);
        unsigned number;
        if (!store_option(&option, &number, error) || !put_first(number, error))
            return false;
        snprintf(target->boot_entry, sizeof target->boot_entry, "Boot%04X: %s", number,
                 loader.path);
        target->report.boot_entry = target->boot_entry;
        break;
    }
    return true;
}

bool boot_entry_check(const struct run *run, ffu_error *error)
{
    if (!run->options.boot_entry)
        return true;
    if (run->count > 1 && !run->one_device)
        return fail(error, FFU_ERR_USAGE,
                    "--boot-entry takes one target, as UEFI cannot tell two copies apart");
    for (size_t i = 0; i < run->count; i++)
        if (path_kind(run->targets[i].disk.path) != KIND_DEVICE)
            return fail(error, FFU_ERR_REFUSED, "%s: is no disk, so UEFI could not start from it",
                        run->targets[i].disk.path);
    return uefi_check_available(error);
}

bool boot_entry_add(struct run *run, ffu_error *error)
{
    if (!run->options.boot_entry)
        return true;
    FOR_EACH_LIVE(target, run) {
        if (!add_for(target, error)) {
            error_prefix(error, "%s: holds the whole image, but has no boot entry",
                         target->disk.path);
            error_append(error, "; choose the disk in the firmware's setup");
            return false;
        }
        if (target->report.boot_entry)
            return true;
    }
    monitor_warn(run->options.monitor,
                 "no boot entry was made: the image has no EFI system partition with a loader for "
                 "this processor");
    return true;
}
