#include "os/machine.h"

#include "os/linux/system.h"

#include <ctype.h>
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

#define MAX_ENTROPY_BYTES 256U /* in one call */

unsigned core_count(void)
{
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? (unsigned)CPU_COUNT(&cores) : 1;
}

bool random_bytes(void *data, size_t length, ffu_error *error)
{
    for (size_t done = 0, step; done < length; done += step) {
        step = length - done < MAX_ENTROPY_BYTES ? length - done : MAX_ENTROPY_BYTES;
        if (getentropy((uint8_t *)data + done, step) != 0)
            return fail_errno(error, "cannot get random bytes");
    }
    return true;
}

bool smbios_read(enum smbios_field field, char *text, size_t size, ffu_error *error)
{
    static const char *const names[] = {"sys_vendor", "product_family", "product_name",
                                        "product_version", "product_serial"};
    char path[64];
    snprintf(path, sizeof path, "/sys/class/dmi/id/%s", names[field]);
    size_t length = read_small_file(path, text, size);
    if (!length && errno)
        return fail_errno(error, "%s: cannot open", path);
    while (length && isspace((unsigned char)text[length - 1]))
        text[--length] = '\0';
    return true;
}
