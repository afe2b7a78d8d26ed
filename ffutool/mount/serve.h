/* A FUSE file system of one folder, served by a process that does nothing else. */
#ifndef FFUTOOL_MOUNT_SERVE_H
#define FFUTOOL_MOUNT_SERVE_H

#include "mount/files.h"
#include "mount/program.h"

struct serve_request {
    const struct mount_files *files;
    const char *folder; /* absolute */
    bool reports_damage;
    bool ends_with_command;
};

/* Returns once it is mounted. The server ends when it is unmounted, and unmounts on SIGTERM. */
bool server_start(const struct serve_request *request, struct program *server, ffu_error *error);
/* Asks the server of that file for ffu_overlay_changed_bytes(). */
bool server_changed_bytes(const char *path, uint64_t *bytes, ffu_error *error);

#endif
