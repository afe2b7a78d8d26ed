/* Mounts that only one thread and its children see. They end with those, even after a crash. */
#ifndef OS_MOUNTS_H
#define OS_MOUNTS_H

#include "os/file.h"

/* For the rest of this thread's life. `folder` is new and empty, and is there to mount things in.
 */
bool mounts_make_private(char folder[PATH_BYTES], ffu_error *error);
void mounts_end(const char *folder);
bool mount_is_present(const char *path);
bool mount_remove(const char *path, ffu_error *error);

/* These are for a mounted volume of somebody else's, and follow no link at the end of `path`. */
bool mounted_make_folder(const char *path, unsigned mode, ffu_error *error);
/* A file that it replaces gives it its owner and permissions; that file's other names keep theirs.
 */
struct file *mounted_create(const char *path, unsigned mode, ffu_error *error);
bool mounted_copy_date(const struct file *file, const struct file *from, ffu_error *error);
/* With all that it holds. */
bool mounted_remove(const char *path, ffu_error *error);

#endif
