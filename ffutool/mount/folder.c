#include "mount/folder.h"

#include "mount/note.h"
#include "mount/program.h"
#include "show/output.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <unistd.h>

/* realpath() may look at the folder, which a dead mount does not allow. */
static char *path_of(int fd)
{
    char link[32], path[PATH_MAX];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t length = readlink(link, path, sizeof path);
    return length > 0 ? strndup(path, (size_t)length) : NULL;
}

char *resolve_folder(const char *path, ffu_error *error)
{
    int fd = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    char *folder = fd >= 0 ? path_of(fd) : NULL;
    if (fd >= 0 && !folder) /* without /proc */
        folder = realpath(path, NULL);
    if (!folder && errno == ENOTDIR)
        set_error(error, FFU_ERR_USAGE, "%s: is not a folder", path);
    else if (!folder)
        fail_system(error, path, "cannot use this folder");
    if (fd >= 0)
        close(fd);
    return folder;
}

/* The kernel's table writes a space as \040. */
static bool is_field_for(const char *field, const char *path)
{
    for (; *path; path++) {
        char escaped[8];
        snprintf(escaped, sizeof escaped, "\\%03o", (unsigned char)*path);
        if (strncmp(field, escaped, 4) == 0)
            field += 4;
        else if (*field++ != *path)
            return false;
    }
    return !*field;
}

enum mount_state mount_state_of(const char *folder)
{
    enum mount_state state = NOT_MOUNTED;
    FILE *table = fopen("/proc/self/mounts", "re");
    char *line = NULL;
    for (size_t room = 0; table && getline(&line, &room, table) > 0;) {
        char *rest = line;
        const char *source = strsep(&rest, " "), *place = strsep(&rest, " ");
        const char *type = strsep(&rest, " ");
        if (!rest || !is_field_for(place, folder))
            continue;
        bool is_ours = strcmp(type, "fuse.ffutool") == 0 ||
                       strncmp(source, WORKPLACE_PREFIX, strlen(WORKPLACE_PREFIX)) == 0;
        bool is_writable = strncmp(rest, "rw", 2) == 0;
        state = !is_ours ? NOT_MOUNTED : is_writable ? MOUNTED_WRITABLE : MOUNTED_READ_ONLY;
    }
    free(line);
    if (table)
        fclose(table);
    return state;
}

bool unmount_folder(const char *folder, ffu_error *error)
{
    if (geteuid() != 0) {
        if (program_run("fuse3", (const char *[]){"fusermount3", "-u", folder, NULL}, 0, error))
            return true;
        if (error->code == FFU_ERR_IO)
            error->code = FFU_ERR_REFUSED;
        return false;
    }
    if (umount2(folder, UMOUNT_NOFOLLOW) == 0)
        return true;
    if (errno != EBUSY)
        return fail_system(error, folder, "cannot unmount it");
    set_error(error, FFU_ERR_REFUSED,
              "%s: is in use, and stays mounted; close its files, leave it in every shell, and "
              "unmount what is mounted from it",
              folder);
    return false;
}

bool require_root(const char *what, ffu_error *error)
{
    if (geteuid() == 0)
        return true;
    set_error(error, FFU_ERR_REFUSED, "%s takes root; use sudo", what);
    return false;
}

/* libfuse 3 mounts over anything, and leaves it to its caller to object. */
void warn_unless_empty(const char *path)
{
    DIR *folder = opendir(path);
    const struct dirent *entry = NULL;
    while (folder && (entry = readdir(folder)) != NULL &&
           (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0 ||
            strcmp(entry->d_name, NOTE_NAME) == 0))
        continue;
    if (entry)
        say_warning("%s: is not empty; what it holds is hidden until the image is unmounted", path);
    if (folder)
        closedir(folder);
}

void say_how_to_unmount(const char *folder, bool foreground, bool writable)
{
    char quoted[4 * PATH_MAX], *end = quoted;
    for (const char *at = folder; *at; at++)
        end += *at == '\'' ? snprintf(end, 5, "'\\''") : snprintf(end, 2, "%c", *at);
    *end = '\0';
    if (writable) {
        say_verbatim("To save the changes: ffutool unmount '%s' --commit", quoted);
        say_verbatim("To drop them:        ffutool unmount '%s' --discard", quoted);
        return;
    }
    say_verbatim("To unmount: %s%s '%s'", foreground ? "Ctrl-C, or " : "",
                 geteuid() == 0 ? "umount" : "fusermount3 -u", quoted);
}
