#include "os/disk_list.h"

#include "os/linux/disk_bus.h"
#include "os/linux/storage.h"
#include "os/linux/sysfs.h"
#include "os/linux/system.h"
#include "os/linux/udev.h"
#include "os/linux/usage.h"

#include <stdio.h>
#include <strings.h>

/* SCSI and ATA disks have their serial number only in this page, after a 4-byte head. */
static bool serial_from_vpd(dev_t device, char *serial, size_t size)
{
    char page[128];
    size_t length = sysfs_bytes(device, "device/vpd_pg80", page, sizeof page);
    snprintf(serial, size, "%s", length > 4 ? page + 4 : "");
    return sysfs_trim(serial);
}

/* USB sticks often have one only on the USB device, a few levels above the disk. */
static bool serial_from_usb(dev_t device, char *serial, size_t size)
{
    char vendor[8];
    return sysfs_text(device, "device/../../../../idVendor", vendor, sizeof vendor) &&
           sysfs_text(device, "device/../../../../serial", serial, size);
}

static void describe(dev_t device, const char *path, struct disk_facts *facts)
{
    dev_t whole = sysfs_whole_disk(device);
    facts->is_partition = whole != device;
    char backing[96];
    if (!sysfs_text(whole, "device/model", facts->model, sizeof facts->model) &&
        !sysfs_text(whole, "device/name", facts->model, sizeof facts->model) &&
        sysfs_text(whole, "loop/backing_file", backing, sizeof backing))
        snprintf(facts->model, sizeof facts->model, "loop of %s", backing);
    if (!sysfs_text(whole, "device/serial", facts->serial, sizeof facts->serial) &&
        !sysfs_text(whole, "serial", facts->serial, sizeof facts->serial) &&
        !serial_from_vpd(whole, facts->serial, sizeof facts->serial))
        serial_from_usb(whole, facts->serial, sizeof facts->serial);
    facts->disk = (ffu_disk){
        .path = path,
        .model = facts->model,
        .serial = facts->serial,
        .size = sysfs_number(device, "size") * 512, /* whatever the sector size */
        .sector_size = (uint32_t)sysfs_number(whole, "queue/logical_block_size"),
        .read_only = sysfs_number(device, "ro") != 0,
        .removable = sysfs_number(whole, "removable") != 0,
        .sequence = sysfs_number(whole, "diskseq"),
    };
    disk_describe_bus(whole, &facts->disk, facts->port, sizeof facts->port);
}

void disk_describe(const char *path, struct disk_facts *facts)
{
    struct stat status;
    if (stat(path, &status) == 0)
        describe(status.st_rdev, path, facts);
}

static bool is_listed(dev_t device)
{
    return !sysfs_is_partition(device) && sysfs_number(device, "size") &&
           !sysfs_number(device, "hidden");
}

struct listing {
    void (*found)(void *context, const ffu_disk *disk);
    void *context;
    ffu_error *error;
};

/* True stops the listing, with an error. */
static bool list_one(dev_t device, void *context)
{
    struct listing *listing = context;
    if (!is_listed(device))
        return false;
    char path[128];
    struct disk_facts facts;
    struct usage usage;
    sysfs_path(device, path, sizeof path);
    describe(device, path, &facts);
    if (!usage_find(storage_of_device(device), &usage, listing->error))
        return true;
    facts.disk.in_use = usage.why[0] ? usage.why : NULL;
    listing->found(listing->context, &facts.disk);
    return false;
}

bool disks_list(void (*found)(void *context, const ffu_disk *disk), void *context, ffu_error *error)
{
    struct listing listing = {found, context, error};
    bool stopped;
    return sysfs_any_device(list_one, &listing, &stopped, error) && !stopped;
}

struct id_search {
    char id[40];
    const struct storage *except;
    size_t except_count;
    dev_t found;
};

static bool has_the_id(dev_t device, void *context)
{
    struct id_search *search = context;
    char id[sizeof search->id];
    if (!is_listed(device) || !udev_property(device, "ID_PART_TABLE_UUID", id, sizeof id) ||
        strcasecmp(id, search->id) != 0)
        return false;
    struct storage storage = storage_of_device(device);
    for (size_t i = 0; i < search->except_count; i++)
        if (storage_overlaps(storage, search->except[i]))
            return false;
    search->found = device;
    return true;
}

/* As udev writes it. An MBR's id reads like the first field of a GUID. */
static void spell_id(const uint8_t *id, size_t length, char *text)
{
    static const uint8_t order[] = {3, 2, 1, 0, 5, 4, 7, 6, 8, 9, 10, 11, 12, 13, 14, 15};
    for (size_t i = 0; i < length && i < sizeof order; i++) {
        if (i == 4 || i == 6 || i == 8 || i == 10)
            *text++ = '-';
        text += snprintf(text, 3, "%02x", id[order[i]]);
    }
}

bool find_disk_with_id(const uint8_t *id, size_t length, const struct storage *except,
                       size_t except_count, char *path, size_t path_size)
{
    struct id_search search = {.except = except, .except_count = except_count};
    spell_id(id, length, search.id);
    ffu_error ignored;
    bool found;
    if (!sysfs_any_device(has_the_id, &search, &found, &ignored) || !found)
        return false;
    sysfs_path(search.found, path, path_size);
    return true;
}
