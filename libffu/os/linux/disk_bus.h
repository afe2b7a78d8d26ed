/* How a disk is attached, by its place in the kernel's tree of devices. */
#ifndef OS_LINUX_DISK_BUS_H
#define OS_LINUX_DISK_BUS_H

#include "os/disk_list.h"

#include <sys/types.h>

/* Sets `bus`, `port` and `place`. `removable` must be set. */
void disk_describe_bus(dev_t whole, struct disk_facts *facts);

#endif
