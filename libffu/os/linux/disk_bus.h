/* How a disk is attached, by its place in the kernel's tree of devices. */
#ifndef OS_LINUX_DISK_BUS_H
#define OS_LINUX_DISK_BUS_H

#include <ffu/ffu.h>
#include <sys/types.h>

/* Sets `bus`, `place`, and `port`, whose text goes into that buffer. `removable` must be set. */
void disk_describe_bus(dev_t whole, ffu_disk *disk, char *port, size_t port_size);

#endif
