/* station.ini in any encoding, and the same bytes as the kernel's command line. */
#include "station/settings.h"
#include "station/text.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define NO_FOLDER "/dev/null/stick"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char path[32];
    int file = memfd_create("station.ini", 0);
    if (file < 0 || write(file, data, size) != (ssize_t)size)
        abort();
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    ffu_error error = {0};
    struct settings settings;
    if (!settings_read(&settings, NO_FOLDER, path, false, &error) && !*error.message)
        abort();
    char *text = read_text_file(path, &error);
    if (text)
        settings_take_command_line(&settings, text, &error);
    free(text);
    settings_free(&settings);
    close(file);
    return 0;
}
