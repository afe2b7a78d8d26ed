/* efivarfs has a file for each variable: four bytes of attributes, and then its value. */
#include "os/linux/system.h"
#include "os/machine.h"
#include "os/path.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FOLDER "/sys/firmware/efi/efivars"
#define GLOBAL_SUFFIX "-8be4df61-93ca-11d2-aa0d-00e098032b8c"
#define NAME_BYTES 32
#define PATH_ROOM (sizeof FOLDER + NAME_BYTES + sizeof GLOBAL_SUFFIX)

/* Non-volatile, and seen both before and after the system starts. */
static const uint32_t attributes = 7;

static void path_of(const char *name, char path[PATH_ROOM])
{
    snprintf(path, PATH_ROOM, FOLDER "/%s" GLOBAL_SUFFIX, name);
}

struct listing {
    bool (*visit)(void *context, const char *name);
    void *context;
};

static bool visit_file(void *context, const char *file)
{
    const struct listing *listing = context;
    const char *suffix = strstr(file, GLOBAL_SUFFIX);
    char name[NAME_BYTES];
    if (!suffix || suffix - file >= NAME_BYTES)
        return false;
    snprintf(name, sizeof name, "%.*s", (int)(suffix - file), file);
    return listing->visit(listing->context, name);
}

bool uefi_variables_any(bool (*visit)(void *context, const char *name), void *context)
{
    return folder_any(FOLDER, visit_file, &(struct listing){visit, context});
}

static bool is_any(void *context, const char *name)
{
    (void)context, (void)name;
    return true;
}

bool uefi_check_available(ffu_error *error)
{
    if (path_kind(FOLDER) != KIND_FOLDER)
        return fail(error, FFU_ERR_REFUSED,
                    "this machine was not started by UEFI, so it takes no boot entry");
    if (!uefi_variables_any(is_any, NULL))
        return fail(error, FFU_ERR_REFUSED,
                    "UEFI's variables are not mounted; run 'mount -t efivarfs none " FOLDER "'");
    return access(FOLDER, W_OK) == 0 ||
           fail(error, FFU_ERR_REFUSED, "UEFI's variables in " FOLDER " cannot be changed: %s",
                strerror(errno));
}

bool uefi_variable_read(const char *name, void *data, size_t room, size_t *length, ffu_error *error)
{
    char path[PATH_ROOM];
    path_of(name, path);
    *length = 0;
    int fd = open_fd(path, O_RDONLY);
    if (fd < 0)
        return errno == ENOENT || fail_errno(error, "cannot open UEFI's variable %s", name);
    *length = read_fd_at(fd, data, room, sizeof attributes);
    bool ok =
        *length == room || !errno || fail_errno(error, "cannot read UEFI's variable %s", name);
    close(fd);
    return ok;
}

bool uefi_variable_write(const char *name, const void *data, size_t length, ffu_error *error)
{
    char path[PATH_ROOM];
    path_of(name, path);
    size_t size = sizeof attributes + length;
    uint8_t *whole = malloc(size); /* it must come in one write */
    if (!whole)
        return fail_memory(error);
    memcpy(whole, &attributes, sizeof attributes);
    memcpy(whole + sizeof attributes, data, length);
    int fd = open_fd(path, O_WRONLY | O_CREAT);
    bool ok = (fd >= 0 && write(fd, whole, size) == (ssize_t)size) ||
              fail_errno(error, "cannot write UEFI's variable %s", name);
    if (fd >= 0)
        close(fd);
    free(whole);
    return ok;
}
