#include "os/linux/disk_bus.h"

#include "os/linux/sysfs.h"
#include "os/linux/system.h"
#include "os/path.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

/* NULL for what is no disk of its own. */
static const char *bus_of(dev_t whole, const char *path)
{
    const char *name = path_last_name(path);
    char type[8];
    if (starts_with(name, "mmcblk") && !strstr(path, "/usb")) {
        bool is_area = name[strlen("mmcblk") + strspn(name + strlen("mmcblk"), "0123456789")];
        sysfs_text(whole, "device/type", type, sizeof type);
        return is_area ? NULL : strcmp(type, "MMC") == 0 ? "emmc" : "sd";
    }
    if (starts_with(name, "nvme"))
        return "nvme";
    if (starts_with(name, "vd") || starts_with(name, "xvd"))
        return "virtio";
    if (starts_with(name, "loop"))
        return "loop";
    if (!starts_with(name, "sd") && !starts_with(name, "mmcblk"))
        return NULL;
    return strstr(path, "/usb") ? "usb" : strstr(path, "/ata") ? "sata" : "scsi";
}

/* The path runs as in ".../usb2/2-1/2-1.4/2-1.4:1.0/host6/target6:0:0/6:0:0:1/block/sdc". */
static void find_port(const char *path, char *port, size_t size)
{
    const char *hub = strstr(path, "/usb"), *end = hub ? strchr(hub, ':') : NULL;
    if (!end)
        return;
    const char *start = end, *last_colon = strrchr(path, ':');
    while (start[-1] != '/')
        start--;
    /* A card reader has a unit for each of its slots. */
    unsigned long unit = strtoul(last_colon + 1, NULL, 10);
    int length = snprintf(port, size, "%.*s", (int)(end - start), start);
    if (unit && (size_t)length < size)
        snprintf(port + length, size - (size_t)length, ":%lu", unit);
}

/* The kernel marks what lies behind a Thunderbolt or USB4 socket. Shortens `path`. */
static bool is_behind_socket(char *path)
{
    for (char *end; (end = strrchr(path, '/')) != NULL && end > path; *end = '\0') {
        char file[PATH_BYTES + 16], text[16];
        snprintf(file, sizeof file, "%s/removable", path);
        read_small_file(file, text, sizeof text);
        if (starts_with(text, "removable"))
            return true;
    }
    return false;
}

void disk_describe_bus(dev_t whole, ffu_disk *disk, char *port, size_t port_size)
{
    char link[64], path[PATH_BYTES];
    snprintf(link, sizeof link, "/sys/dev/block/%u:%u", major(whole), minor(whole));
    const char *bus = realpath(link, path) ? bus_of(whole, path) : NULL;
    *port = '\0';
    disk->port = port;
    disk->bus = bus ? bus : "";
    if (!bus)
        return;
    find_port(path, port, port_size);
    bool is_elsewhere = strcmp(bus, "loop") == 0 || strstr(path, "/session"); /* iSCSI */
    if (disk->removable || strcmp(bus, "usb") == 0 || strcmp(bus, "sd") == 0 ||
        is_behind_socket(path))
        disk->place = FFU_DISK_EXTERNAL;
    else if (!is_elsewhere)
        disk->place = FFU_DISK_INTERNAL;
}
