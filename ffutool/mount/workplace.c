#include "mount/workplace.h"

#include "mount/folder.h"
#include "mount/program.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

uint64_t hash_of_path(const char *path)
{
    uint64_t hash = 0xcbf29ce484222325; /* FNV-1a */
    for (; *path; path++)
        hash = (hash ^ (unsigned char)*path) * 0x100000001b3;
    return hash;
}

struct workplace workplace_of(const char *folder)
{
    char top[32];
    snprintf(top, sizeof top, WORKPLACE_PREFIX "%016" PRIx64, hash_of_path(folder));
    struct workplace place;
    snprintf(place.top, sizeof place.top, "%s", top);
    snprintf(place.served, sizeof place.served, "%s/image", top);
    snprintf(place.volume, sizeof place.volume, "%s/image/" VOLUME_NAME, top);
    snprintf(place.trial, sizeof place.trial, "%s/trial", top);
    snprintf(place.empty, sizeof place.empty, "%s/empty", top);
    snprintf(place.users, sizeof place.users, "%s/users", top);
    snprintf(place.loop, sizeof place.loop, "%s/loop", top);
    return place;
}

bool workplace_make(const struct workplace *place, ffu_error *error)
{
    workplace_remove(place);
    return (mkdir(place->top, S_IRWXU) == 0 && mkdir(place->served, S_IRWXU) == 0 &&
            mkdir(place->trial, S_IRWXU) == 0 && mkdir(place->empty, S_IRWXU) == 0) ||
           fail_system(error, place->top, "cannot make it");
}

void workplace_remove(const struct workplace *place)
{
    const char *paths[] = {place->trial, place->empty, place->served,
                           place->users, place->loop,  place->top};
    for (size_t i = 0; i < sizeof paths / sizeof *paths; i++) {
        umount2(paths[i], MNT_DETACH | UMOUNT_NOFOLLOW);
        remove(paths[i]);
    }
}
