/* What is to change in one volume's files. */
#ifndef VOLUME_CHANGE_LIST_H
#define VOLUME_CHANGE_LIST_H

#include "base/vec.h"
#include "os/path.h"
#include "volume/state.h"

/* "FILE=PART:/PATH", or "PART:/PATH" without a file. */
struct change_request {
    char file[PATH_BYTES], partition[128], path[PATH_BYTES];
};

bool change_request_parse(const char *text, bool has_file, struct change_request *request,
                          ffu_error *error);

struct change {
    enum change_kind {
        CHANGE_DELETE,
        CHANGE_FOLDER,
        CHANGE_FILE,
    } kind;
    char *path;   /* from the volume's root, with a '/' before each name */
    char *source; /* of a file */
    uint64_t size;
    unsigned mode;
    size_t number; /* of two files for one path, the later one counts */
};

typedef VEC(struct change) change_list;

/* Adds the file or the folder's content, and each folder on the way; or the deletion. */
bool changes_add(change_list *changes, const struct change_request *request, ffu_error *error);
/*
 * After the last addition. Puts them in order, and refuses a volume that cannot be changed, and
 * names and sizes that it cannot hold.
 */
bool changes_settle(change_list *changes, const struct volume_state *volume, ffu_error *error);
/* An estimate of the free space that they take. */
uint64_t changes_room(const change_list *changes, const struct volume_state *volume);
void changes_free(change_list *changes);

#endif
