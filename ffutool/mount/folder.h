/* The folder that an image is mounted on. */
#ifndef FFUTOOL_MOUNT_FOLDER_H
#define FFUTOOL_MOUNT_FOLDER_H

#include <ffu/common.h>

/* How the source of each mount of a volume's files starts, by which it is known as ours. */
#define WORKPLACE_PREFIX "/run/ffutool-"

enum mount_state {
    NOT_MOUNTED, /* by us */
    MOUNTED_READ_ONLY,
    MOUNTED_WRITABLE,
};

/* Its absolute path, which the caller frees. A mount on it may be dead. */
char *resolve_folder(const char *path, ffu_error *error);
/* Of the topmost mount. It asks only the kernel, never the mount. */
enum mount_state mount_state_of(const char *folder);
/* A busy one is refused. */
bool unmount_folder(const char *folder, ffu_error *error);
/* `what` is such as "--files". */
bool require_root(const char *what, ffu_error *error);
void warn_unless_empty(const char *path);
void say_how_to_unmount(const char *folder, bool foreground, bool writable);

#endif
