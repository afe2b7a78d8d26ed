#include "mount/session.h"

#include "args/image_args.h"
#include "mount/claim.h"
#include "mount/driver.h"
#include "mount/folder.h"
#include "mount/serve.h"
#include "os/files.h"
#include "show/output.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>

/* The processes of a mount that has just been ended by umount need a moment to go. */
#define PATIENCE_SECONDS 1.0
/* No change to a file writes less. A driver's count of its mounts takes a few bytes. */
#define SECTOR_BYTES 512

bool session_plan_changes(struct note *note, const char *image, const char *scratch,
                          ffu_error *error)
{
    char folder[NOTE_PATH_BYTES];
    if (strcmp(image, "-") == 0 || kind_of_path(image) != PATH_FILE)
        return usage_error(error, "%s: a writable mount needs the image as a named file", image);
    if (!realpath(image, note->image))
        return fail_system(error, image, "cannot find it");
    if (scratch && !realpath(scratch, folder))
        return fail_system(error, scratch, "cannot keep the changes there");
    /* Images of one name may share a scratch folder. */
    int length =
        scratch ? snprintf(note->changes, sizeof note->changes, "%s%s.%016" PRIx64 CHANGES_SUFFIX,
                           folder, strrchr(note->image, '/'), hash_of_path(note->image))
                : snprintf(note->changes, sizeof note->changes, "%s" CHANGES_SUFFIX, note->image);
    return length < NOTE_PATH_BYTES || usage_error(error, "%s: its path is too long", image);
}

static bool is_plain(const struct session *session)
{
    return !session->part && !session->note;
}

static bool check_folder(const struct session *session, ffu_error *error)
{
    const char *folder = session->folder;
    enum mount_state state = mount_state_of(folder);
    if (state == MOUNTED_WRITABLE || (state == MOUNTED_READ_ONLY && !is_plain(session))) {
        set_error(error, FFU_ERR_REFUSED,
                  "%s: an image is mounted here already; 'ffutool unmount' ends that%s", folder,
                  state == MOUNTED_WRITABLE ? ", with --commit or --discard" : "");
        return false;
    }
    struct note old;
    if (!note_exists(folder))
        return true;
    if (!note_read(folder, &old, error))
        return false;
    if (session->note && session->resumes && strcmp(old.changes, session->note->changes) == 0)
        return true;
    set_error(error, FFU_ERR_REFUSED,
              "%s: has changes to %s from an earlier mount; run 'ffutool unmount' on it with "
              "--commit, --discard or --remount",
              folder, old.image);
    return false;
}

static bool check_changes(const struct session *session, ffu_error *error)
{
    const char *path = session->note->changes;
    if (is_name_taken(path) == session->resumes)
        return true;
    set_error(error, FFU_ERR_REFUSED, "%s: %s", path,
              session->resumes ? "is not there, so there are no changes to go on with"
                               : "holds the changes of an earlier mount; run 'ffutool unmount' on "
                                 "that mount's folder with --commit or --discard, or go on with "
                                 "them by --resume, or remove the file");
    return false;
}

static bool open_changes(struct session *session, ffu_error *error)
{
    session->files.overlay = ffu_overlay_open(session->image, session->note->changes, error);
    if (!session->files.overlay && !session->resumes && error->code == FFU_ERR_IO)
        append_error(error, "; --scratch names another folder for the changes");
    return session->files.overlay != NULL;
}

static void stop(struct session *session)
{
    /* Each unmounts by itself, unless it is killed, and a driver writes what it still holds. */
    struct program *front = session->part ? &session->driver : &session->server;
    program_signal(front, SIGTERM);
    bool may_be_left = !program_wait(front) || session->part;
    if (may_be_left && mount_state_of(session->folder) != NOT_MOUNTED)
        umount2(session->folder, MNT_DETACH | UMOUNT_NOFOLLOW);
    program_wait(&session->server);
}

/* A driver writes to a volume even if no file changes. A mount that nobody sees tells how much. */
static bool measure_idle_writes(struct session *session, struct driver_job job, ffu_error *error)
{
    struct note *note = session->note;
    job.folder = job.place->trial;
    if (!driver_mount(&job, &session->driver, error) || !unmount_folder(job.folder, error))
        return false;
    program_wait(&session->driver);
    bool ok = server_changed_bytes(job.place->volume, &note->idle_bytes, error);
    note->idle_bytes += SECTOR_BYTES - 1;
    return ok && note_write(session->folder, note, error);
}

static bool serve(struct session *session, struct driver_job job, ffu_error *error)
{
    struct serve_request request = {.files = &session->files,
                                    .folder = session->folder,
                                    .reports_damage = session->foreground,
                                    .ends_with_command = session->foreground && !session->part};
    if (!session->part)
        return server_start(&request, &session->server, error);
    struct workplace place = workplace_of(session->folder);
    job.place = &place;
    request.folder = place.served;
    bool ok = workplace_make(&place, error) && server_start(&request, &session->server, error) &&
              (!session->note || session->resumes || measure_idle_writes(session, job, error)) &&
              driver_mount(&job, &session->driver, error);
    workplace_remove(&place);
    return ok;
}

static bool serve_changes(struct session *session, struct driver_job job, ffu_error *error)
{
    struct note *note = session->note;
    const char *part = session->part ? session->part : "";
    memmove(note->volume, part, strnlen(part, sizeof note->volume - 1) + 1);
    note->idle_bytes = 0;
    int claim = claim_image(note->image, PATIENCE_SECONDS, error);
    bool has_begun = claim >= 0 && check_changes(session, error);
    bool ok = has_begun && note_write(session->folder, note, error) &&
              open_changes(session, error) && serve(session, job, error);
    /* From here on, only the server has them. */
    ffu_overlay_close(session->files.overlay);
    session->files.overlay = NULL;
    if (has_begun && !ok)
        session_cancel(session);
    claim_release(&claim);
    return ok;
}

static bool choose_files(struct session *session, const struct driver_job *job, ffu_error *error)
{
    bool writable = job->writable;
    if (!session->part)
        return mount_files_list(&session->files, session->image, writable, error);
    return ffu_find_volume(session->image, session->part, writable, &session->volume, error) &&
           driver_check(job, error) &&
           mount_files_of_volume(&session->files, session->image, &session->volume, writable,
                                 error);
}

bool session_start(struct session *session, ffu_error *error)
{
    struct driver_job job = {.file_system = session->volume.file_system,
                             .folder = session->folder,
                             .writable = session->note,
                             .is_resumed = session->resumes};
    bool plain = is_plain(session);
    if ((!plain && !require_root("a mount that is writable or shows a volume's files", error)) ||
        !check_folder(session, error) || !choose_files(session, &job, error))
        return false;
    /* A plain mount has it only so that unmount can wait for its end. */
    int claim = claim_folder(session->folder, plain, plain ? 0 : PATIENCE_SECONDS, error);
    /* Another mount may have come meanwhile. */
    bool ok = plain || (claim >= 0 && check_folder(session, error));
    if (ok) {
        warn_unless_empty(session->folder);
        ok = session->note ? serve_changes(session, job, error) : serve(session, job, error);
        if (!ok && !session->note)
            session_cancel(session);
    }
    claim_release(&claim);
    return ok;
}

void session_cancel(struct session *session)
{
    ffu_error ignored;
    stop(session);
    if (session->note && !session->resumes)
        note_discard(session->folder, session->note, &ignored);
}

bool session_wait(struct session *session, ffu_error *error)
{
    struct program *server = &session->server, *driver = &session->driver;
    /* A copy of a FAT volume's files outlasts its server. */
    bool may_be_copy = session->part && !session->note && !driver->pid;
    bool is_interrupted = false;
    while (!is_interrupted && (may_be_copy ? mount_state_of(session->folder) != NOT_MOUNTED
                                           : !program_has_ended(server)))
        is_interrupted = !pause_briefly(50, error);
    /* After an orderly end, the folder may have a new mount already. */
    if (is_interrupted || server->status || !program_wait(driver))
        stop(session);
    /* A driver may take our own SIGTERM for a failure. */
    return (program_wait(server) || program_fail(server, error)) &&
           (!driver->status || is_interrupted || program_fail(driver, error));
}

void session_free(struct session *session)
{
    program_release(&session->server);
    program_release(&session->driver);
    free(session->files.items);
}
