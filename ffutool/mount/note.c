/* The file is a heading, then the fields of the struct as text. Each ends with a zero byte. */
#include "mount/note.h"

#include "args/verb.h"
#include "mount/program.h"
#include "os/files.h"
#include "show/output.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define HEADING "ffutool mount 1: end it with 'ffutool unmount', and --commit or --discard\n"
#define DRAFT_NAME NOTE_NAME ".new"

struct path {
    char text[NOTE_PATH_BYTES + sizeof DRAFT_NAME];
};

static struct path path_in(const char *folder, const char *name)
{
    struct path path;
    snprintf(path.text, sizeof path.text, "%s/%s", folder, name);
    return path;
}

bool note_exists(const char *folder)
{
    return is_name_taken(path_in(folder, NOTE_NAME).text);
}

static bool read_field(FILE *file, char *field, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        int next = getc(file);
        field[i] = (char)next;
        if (next <= 0)
            return next == 0;
    }
    return false;
}

static bool parse(FILE *file, struct note *note)
{
    char heading[sizeof HEADING], number[24];
    return read_field(file, heading, sizeof heading) && strcmp(heading, HEADING) == 0 &&
           read_field(file, note->image, sizeof note->image) &&
           read_field(file, note->changes, sizeof note->changes) &&
           read_field(file, note->volume, sizeof note->volume) &&
           read_field(file, number, sizeof number) && parse_number(number, &note->idle_bytes);
}

bool note_read(const char *folder, struct note *note, ffu_error *error)
{
    struct path path = path_in(folder, NOTE_NAME);
    struct stat status;
    int fd = open(path.text, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    FILE *file = fd >= 0 && fstat(fd, &status) == 0 ? fdopen(fd, "r") : NULL;
    if (!file) {
        fail_system(error, path.text, "cannot read it");
        if (fd >= 0)
            close(fd);
        return false;
    }
    bool is_whole = parse(file, note);
    fclose(file);
    /* It names files that root will replace and delete. */
    if (status.st_uid != geteuid() || status.st_mode & (S_IWGRP | S_IWOTH))
        set_error(error, FFU_ERR_REFUSED,
                  "%s: others than root could have written it, so it is not heeded; remove it, or "
                  "mount on a folder of a Linux file system",
                  path.text);
    else if (!is_whole)
        set_error(error, FFU_ERR_INVALID,
                  "%s: is damaged; remove it, and 'ffutool mount --writable --resume' takes the "
                  "changes up",
                  path.text);
    else
        return true;
    return false;
}

static bool remove_file(const char *path, ffu_error *error)
{
    return !is_name_taken(path) || unlink(path) == 0 ||
           fail_system(error, path, "cannot remove it");
}

static bool flush_and_close(int fd)
{
    bool ok = fd >= 0 && (fsync(fd) == 0 || errno == EINVAL);
    return fd >= 0 && close(fd) == 0 && ok;
}

bool note_write(const char *folder, const struct note *note, ffu_error *error)
{
    struct path draft = path_in(folder, DRAFT_NAME);
    unlink(draft.text);
    int fd = open(draft.text, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    bool ok = fd >= 0 && dprintf(fd, HEADING "%c%s%c%s%c%s%c%" PRIu64 "%c", 0, note->image, 0,
                                 note->changes, 0, note->volume, 0, note->idle_bytes, 0) > 0;
    if (flush_and_close(fd) && ok && rename(draft.text, path_in(folder, NOTE_NAME).text) == 0 &&
        flush_and_close(open(folder, O_RDONLY | O_CLOEXEC)))
        /* A folder that cannot keep it as root's must fail now, and not at the commit. */
        return note_read(folder, &(struct note){0}, error);
    fail_system(error, folder, "cannot keep a note of the mount in it");
    unlink(draft.text);
    return false;
}

bool note_discard(const char *folder, const struct note *note, ffu_error *error)
{
    unlink(path_in(folder, DRAFT_NAME).text);
    return remove_file(note->changes, error) && remove_file(path_in(folder, NOTE_NAME).text, error);
}
