/* An open volume's files: through a driver's mount (mounted.c), or through mtools (mtools.c). */
#ifndef VOLUME_CHANGE_FILES_H
#define VOLUME_CHANGE_FILES_H

#include "os/child.h"
#include "volume/change/job.h"
#include "volume/change/list.h"

#define LINK_ADVICE "a link in the volume; give the path that it leads to"

enum entry_kind {
    ENTRY_NONE,
    ENTRY_FOLDER,
    ENTRY_LINK,
    ENTRY_FILE,
};

struct volume_files {
    const struct files_ops *ops;
    struct change_job job;
    char top[PATH_BYTES];   /* where it is mounted */
    const char *new_folder; /* the latest that was found missing */
};

typedef bool files_work(struct volume_files *files, void *context, ffu_error *error);

/* A message speaks of "it", and the caller says what that is. */
struct files_ops {
    bool (*require)(const char *type, ffu_error *error);
    /* Opens the volume, does the work, and closes it. */
    bool (*run)(struct volume_files *files, bool writes, files_work *work, void *context,
                ffu_error *error);
    bool (*look)(struct volume_files *files, const char *path, enum entry_kind *kind,
                 ffu_error *error);
    bool (*make_folder)(struct volume_files *files, const struct change *change, ffu_error *error);
    bool (*put)(struct volume_files *files, const struct change *change, const struct file *source,
                bool replaces, ffu_error *error);
    struct file *(*get)(struct volume_files *files, const char *path, ffu_error *error);
    bool (*remove)(struct volume_files *files, const char *path, ffu_error *error);
};

extern const struct files_ops mounted_files, mtools_files;

#endif
