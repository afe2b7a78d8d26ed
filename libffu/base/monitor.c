#include "base/monitor.h"

#include "base/bytes.h"

#include <stdarg.h>
#include <stdio.h>

void monitor_warn(const ffu_monitor *monitor, const char *format, ...)
{
    if (!monitor || !monitor->warning)
        return;
    ffu_error text;
    va_list args;
    va_start(args, format);
    vsnprintf(text.message, sizeof text.message, format, args);
    va_end(args);
    monitor->warning(monitor->context, text.message);
}

bool monitor_progress(const ffu_monitor *monitor, ffu_progress progress, ffu_error *error)
{
    if (monitor && monitor->progress && !monitor->progress(monitor->context, &progress))
        return fail(error, FFU_ERR_CANCELLED, "interrupted");
    return true;
}

bool options_copy(void *ours, size_t our_size, const void *theirs, ffu_error *error)
{
    memset(ours, 0, our_size);
    if (!theirs)
        return true;
    size_t their_size = *(const size_t *)theirs;
    if (their_size < sizeof their_size)
        return fail(error, FFU_ERR_USAGE, "the options' size field is not set");
    if (their_size > our_size &&
        !all_zero((const uint8_t *)theirs + our_size, their_size - our_size))
        return fail(error, FFU_ERR_USAGE, "an option is set that libffu %s lacks", FFU_VERSION);
    memcpy(ours, theirs, their_size < our_size ? their_size : our_size);
    return true;
}
