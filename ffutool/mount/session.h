/*
 * A mount, from its start until the command leaves it to run.
 *
 * One process serves the image's bytes as files. With --files, a driver in another process has one
 * of them open. Neither ever waits for the other to end, so either may be killed.
 */
#ifndef FFUTOOL_MOUNT_SESSION_H
#define FFUTOOL_MOUNT_SESSION_H

#include "mount/files.h"
#include "mount/note.h"
#include "mount/program.h"

struct session {
    ffu_image *image;
    const char *folder; /* absolute */
    const char *part;   /* NULL: the partition files */
    struct note *note;  /* NULL: read-only */
    bool resumes, foreground;

    /* session_start() fills in the rest. */
    struct mount_files files;
    ffu_volume volume;
    struct program server, driver;
};

/* Names the image and its file of changes. `scratch` may be NULL. */
bool session_plan_changes(struct note *note, const char *image, const char *scratch,
                          ffu_error *error);
/* A failure leaves nothing new behind. Free the session in any case. */
bool session_start(struct session *session, ffu_error *error);
/* Takes back a start. */
void session_cancel(struct session *session);
/* Until the folder is unmounted, or Ctrl-C, which unmounts it. */
bool session_wait(struct session *session, ffu_error *error);
/* The mount stays. */
void session_free(struct session *session);

#endif
