#include "volume/boot/loader.h"

#include "base/ascii.h"
#include "volume/fat.h"

#include <stdio.h>

#if defined(__aarch64__)
#define PROCESSOR "aa64"
#elif defined(__arm__)
#define PROCESSOR "arm"
#elif defined(__i386__)
#define PROCESSOR "ia32"
#else
#define PROCESSOR "x64"
#endif

#define MAX_FOLDERS 32

struct search {
    struct scan scan;
    struct fat fat;
    struct loader *loader;
};

/* Does nothing once one is found. */
static bool try_file(struct search *search, const char *folder, const char *file, const char *title)
{
    struct loader tried;
    struct stream content = {0};
    bool found = false;
    snprintf(tried.path, sizeof tried.path, "\\EFI\\%.16s\\%s", folder, file);
    snprintf(tried.title, sizeof tried.title, "%s", title);
    bool ok = *search->loader->path ||
              fat_find(&search->scan, &search->fat, tried.path + 1, &content, &found);
    if (ok && found && content.size)
        *search->loader = tried;
    stream_close(&content);
    return ok;
}

static bool try_distributions(struct search *search)
{
    char names[MAX_FOLDERS][FAT_NAME_BYTES];
    size_t count = 0;
    struct stream folder = {0};
    bool found;
    bool ok = fat_find(&search->scan, &search->fat, "EFI\\", &folder, &found) &&
              (!found || fat_list_folders(&search->scan, &folder, names, MAX_FOLDERS, &count));
    stream_close(&folder);
    for (size_t i = 0; ok && i < count; i++)
        ok = same_ignoring_case(names[i], "boot") ||
             (try_file(search, names[i], "shim" PROCESSOR ".efi", names[i]) &&
              try_file(search, names[i], "grub" PROCESSOR ".efi", names[i]));
    return ok;
}

bool loader_find(const struct reader *volume, struct loader *loader, ffu_error *error)
{
    struct fsmap map;
    struct search search = {.loader = loader};
    *loader = (struct loader){0};
    bool ok = scan_open(&search.scan, volume, &map, error) &&
              (!is_fat(search.scan.head) ||
               (fat_read_geometry(&search.scan, &search.fat) &&
                try_file(&search, "Microsoft\\Boot", "bootmgfw.efi", "Windows Boot Manager") &&
                try_distributions(&search) &&
                try_file(&search, "BOOT", "BOOT" PROCESSOR ".EFI", "UEFI OS")));
    scan_close(&search.scan);
    return ok || *map.doubt;
}
