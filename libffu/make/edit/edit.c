/* Changes files on an overlay, and writes the result as a new image. */
#include "base/monitor.h"
#include "base/private_mounts.h"
#include "base/size_text.h"
#include "make/edit/commit.h"
#include "make/edit/volume.h"
#include "os/served_file.h"
#include "target/scratch.h"
#include "volume/fsmap.h"

struct volume_edit {
    struct changed_volume volume;
    struct volume_state state;
    change_list changes;
};

typedef VEC(struct volume_edit) edit_list;

static struct volume_edit *edit_of(edit_list *edits, const struct image_volume *place,
                                   ffu_error *error)
{
    for (struct volume_edit *edit = edits->items; edit < edits->items + edits->count; edit++)
        if (edit->volume.place.store == place->store && edit->volume.place.index == place->index)
            return edit;
    struct volume_edit edit = {.volume.place = *place};
    return image_volume_examine(place, &edit.state, error) && vec_push(edits, edit, error)
               ? &edits->items[edits->count - 1]
               : NULL;
}

static bool add_requests(edit_list *edits, ffu_image *image, const char *const *texts,
                         bool has_file, ffu_error *error)
{
    for (; texts && *texts; texts++) {
        struct change_request request;
        struct image_volume place;
        if (!change_request_parse(*texts, has_file, &request, error) ||
            !image_volume_find(image, request.partition, &place, error))
            return false;
        struct volume_edit *edit = edit_of(edits, &place, error);
        if (!edit || !changes_add(&edit->changes, &request, error))
            return false;
    }
    return true;
}

static bool check_edits(edit_list *edits, uint64_t *room, ffu_error *error)
{
    if (!edits->count)
        return fail(error, FFU_ERR_USAGE, "nothing is to change; give --copy or --delete");
    for (struct volume_edit *edit = edits->items; edit < edits->items + edits->count; edit++) {
        if (!changes_settle(&edit->changes, &edit->state, error))
            return image_volume_fail(&edit->volume.place, error);
        if (!change_require_tools(edit->state.type, error))
            return false;
        *room += changes_room(&edit->changes, &edit->state);
    }
    return served_file_check_available(error) && private_mounts_check_available(error);
}

static bool zero_ranges(struct changed_volume *volume, const range_set *ranges, ffu_error *error)
{
    uint8_t *zeros = allocate(1, MIB, error);
    bool ok = zeros;
    for (size_t i = 0; i < ranges->count; i++)
        for (uint64_t at = ranges->items[i].start; ok && at < ranges->items[i].end; at += MIB)
            ok = changed_volume_write(volume, zeros,
                                      (size_t)min_u64(MIB, ranges->items[i].end - at), at, error);
    free(zeros);
    return ok;
}

/* A new file that got such a cluster could keep the old content behind its own end. */
static bool clear(struct volume_edit *edit, const struct change_job *job, ffu_error *error)
{
    struct reader volume = changed_volume_reader(&edit->volume);
    range_set freed = {0}, kept = {0};
    bool ok = fsmap_find_used(&volume, &freed, error) && change_clear(job, &edit->changes, error) &&
              fsmap_find_used(&volume, &kept, error) &&
              ranges_remove_all(&freed, &kept, 0, error) &&
              zero_ranges(&edit->volume, &freed, error);
    ranges_free(&freed);
    ranges_free(&kept);
    return ok;
}

static bool check_room(const struct volume_edit *edit, ffu_error *error)
{
    struct reader volume = changed_volume_reader(&edit->volume);
    struct volume_state cleared;
    if (!volume_examine(&volume, 0, volume.size, &cleared, error))
        return false;
    uint64_t room = changes_room(&edit->changes, &edit->state);
    if (room <= cleared.free_bytes)
        return true;
    error_set(error, FFU_ERR_REFUSED, "the files need %s, and it has %s free", size_text(room).text,
              size_text(cleared.free_bytes).text);
    if (edit->volume.place.store->image->manifest.optimized)
        error_append(error, "; edit the image before it is optimized, or use 'apply --copy'");
    return false;
}

static bool check_is_clean(const struct volume_edit *edit, ffu_error *error)
{
    struct reader volume = changed_volume_reader(&edit->volume);
    struct volume_state state;
    return volume_examine(&volume, 0, volume.size, &state, error) &&
           (!*state.unchangeable ||
            fail(error, FFU_ERR_INVALID, "is no longer a clean %s after the changes",
                 edit->state.type));
}

static bool change_volume(void *context, const struct change_job *job, ffu_error *error)
{
    struct volume_edit *edit = context;
    return clear(edit, job, error) && check_room(edit, error) &&
           change_make(job, &edit->changes, error) &&
           change_read_back(job, &edit->changes, error) && check_is_clean(edit, error);
}

static bool make_changes(edit_list *edits, ffu_overlay *overlay, const ffu_monitor *monitor,
                         ffu_error *error)
{
    for (struct volume_edit *edit = edits->items; edit < edits->items + edits->count; edit++) {
        struct change_job job = {
            .type = edit->state.type, .monitor = monitor, .progress = {"edit", NULL, 0, 1}};
        edit->volume.overlay = &overlay->stores[edit->volume.place.store->number - 1];
        if (!changed_volume_serve(&edit->volume, &job, change_volume, edit, error))
            return image_volume_fail(&edit->volume.place, error);
    }
    return true;
}

bool ffu_edit(ffu_image *image, const ffu_edit_options *given_edit, const char *output,
              const ffu_write_options *given, ffu_error *error)
{
    ffu_edit_options wishes;
    ffu_write_options options;
    edit_list edits = {0};
    struct scratch scratch = {0};
    uint64_t room = 0;
    bool ok = options_copy(&wishes, sizeof wishes, given_edit, error) &&
              commit_options_take(&options, given, image, output, error) &&
              add_requests(&edits, image, wishes.deletions, false, error) &&
              add_requests(&edits, image, wishes.copies, true, error) &&
              check_edits(&edits, &room, error) &&
              scratch_open(&scratch, options.scratch, output, room, error);
    ffu_overlay *overlay = ok ? overlay_open(image, scratch.file.content, error) : NULL;
    ok = overlay && make_changes(&edits, overlay, options.monitor, error);
    if (overlay && !ok && error->code == FFU_ERR_IO && scratch_is_full(&scratch))
        error_set(error, FFU_ERR_IO,
                  "%s: has no room left for the changes, which are kept there meanwhile; --scratch "
                  "DIR puts them elsewhere",
                  scratch.folder);
    ok = ok && commit_overlay(overlay, output, &options, error);
    ffu_overlay_close(overlay);
    scratch_close(&scratch);
    for (size_t i = 0; i < edits.count; i++)
        changes_free(&edits.items[i].changes);
    free(edits.items);
    return ok;
}
