#include "flash/copy_list.h"

#include "base/monitor.h"
#include "flash/choice.h"
#include "format/store.h"
#include "target/volume_device.h"
#include "volume/change/change.h"
#include "volume/fsmap.h"

#include <stdio.h>

#define SERIAL "{serial}"

static bool check_place(const struct run *run, const struct copy_request *request, ffu_error *error)
{
    const struct image_facts *facts = &run->image_facts[request->store->number - 1];
    const struct gpt_partition *partition = &facts->table.partitions.items[request->index];
    if (facts->is_update)
        return fail(error, FFU_ERR_REFUSED,
                    "a partial update does not tell what its volume will be like; use --copy with "
                    "the full image");
    if (image_leaves(facts, partition) != LEFT_NOT)
        return fail(error, FFU_ERR_REFUSED, "is left to the device, so nothing is written there");
    if (gpt_is_dynamic_disk(&facts->table))
        return fail(error, FFU_ERR_REFUSED,
                    "is on a dynamic disk, whose volumes only Windows can put together");
    return !run_restores(run) || image_restores(facts, request->index) ||
           fail(error, FFU_ERR_USAGE, "gets files from --copy, but --partition leaves it as it is");
}

/* From the little that 1.0's or another tool's manifest says. One that names no kind is Windows'.
 */
static void guess_volume(const struct store *store, size_t index, struct volume_state *volume)
{
    uint64_t size = store->table.partitions.items[index].size;
    struct fsmap map = {
        .size = size, .free_bytes = size - min_u64(size, store_notes_on(store, index).used_bytes)};
    snprintf(map.type, sizeof map.type, "%s", *volume->type ? volume->type : "ntfs");
    *volume = volume_state_of(&map);
}

static bool check_volume(struct run *run, struct copy_request *request, ffu_error *error)
{
    struct image_facts *facts = &run->image_facts[request->store->number - 1];
    struct volume_state *volume = &request->volume;
    if (!check_place(run, request, error) ||
        !image_facts_examine(facts, request->store, request->index, error))
        return false;
    *volume = *image_volume(facts, request->index);
    bool is_guessed = !volume->cluster_bytes && !*volume->unchangeable;
    if (is_guessed)
        guess_volume(request->store, request->index, volume);
    if (!volume_check_changeable(volume, error) || !change_require_tools(volume->type, error))
        return false;
    if (is_guessed)
        monitor_warn(run->options.monitor,
                     "%s: its manifest does not tell whether partition %u is clean and has room "
                     "for the files. That shows only after writing, unless the image is a file, "
                     "unpacked",
                     run->image->input.name, facts->table.partitions.items[request->index].number);
    return true;
}

static bool add_request(struct run *run, const char *text, ffu_error *error)
{
    const char *name = run->image->input.name;
    if (!vec_reserve(&run->requests, 1, error))
        return false;
    struct copy_request *request = &run->requests.items[run->requests.count];
    if (!change_request_parse(text, true, &request->change, error) ||
        !choose_partition(run, request->change.partition, &request->store, &request->index, error))
        return false;
    run->requests.count++;
    for (const struct copy_request *other = run->requests.items; other < request; other++)
        if (other->store == request->store && other->index == request->index) {
            request->volume = other->volume;
            return true;
        }
    return check_volume(run, request, error) ||
           fail_within(error, "%s: partition %u", name,
                       request->store->table.partitions.items[request->index].number);
}

bool copies_request(struct run *run, ffu_error *error)
{
    for (const char *const *text = run->options.copies; text && *text; text++)
        if (!add_request(run, *text, error))
            return false;
    return !run->requests.count || volume_device_check_available(error);
}

/* A disk chooses its own serial number, and must not get to choose any file but its own. */
static bool check_serial(const struct run *run, const struct run_target *target, ffu_error *error)
{
    const char *serial = target->disk.facts.disk.serial;
    if (!*serial)
        return fail(error, FFU_ERR_REFUSED,
                    "has no serial number for " SERIAL "; name its file without that");
    bool is_plain = serial[strspn(serial, ".")] != '\0';
    for (const char *at = serial; *at; at++)
        is_plain &= (unsigned char)*at >= ' ' && !strchr("/\\\x7f", *at);
    if (!is_plain)
        return fail(error, FFU_ERR_REFUSED,
                    "its serial number, '%s', cannot be part of a file's name; name its file "
                    "without " SERIAL,
                    serial);
    for (const struct run_target *other = run->targets; other < run->targets + run->count; other++)
        if (other != target && other->store == target->store &&
            strcmp(other->disk.facts.disk.serial, serial) == 0)
            return fail(error, FFU_ERR_REFUSED,
                        "has the same serial number as %s, '%s', so " SERIAL
                        " cannot tell them apart; it may be their adapters' number",
                        other->disk.path, serial);
    return true;
}

static bool put_serial(char file[PATH_BYTES], const char *pattern, const char *serial,
                       ffu_error *error)
{
    for (size_t used = 0; used < PATH_BYTES;) {
        const char *mark = strstr(pattern, SERIAL);
        int length = (int)(mark ? (size_t)(mark - pattern) : strlen(pattern));
        used += (size_t)snprintf(file + used, PATH_BYTES - used, "%.*s%s", length, pattern,
                                 mark ? serial : "");
        if (!mark && used < PATH_BYTES)
            return true;
        pattern += mark ? (size_t)length + strlen(SERIAL) : 0;
    }
    return fail(error, FFU_ERR_REFUSED, "with its serial number, a file's name is too long");
}

static struct volume_copies *copies_for(struct run_target *target,
                                        const struct copy_request *request, ffu_error *error)
{
    copy_list *copies = &target->copies;
    for (size_t i = 0; i < copies->count; i++)
        if (copies->items[i].index == request->index)
            return &copies->items[i];
    struct volume_copies fresh = {.index = request->index, .volume = request->volume};
    return vec_push(copies, fresh, error) ? &copies->items[copies->count - 1] : NULL;
}

static bool add_files(const struct run *run, struct run_target *target,
                      const struct copy_request *request, ffu_error *error)
{
    struct change_request change = request->change;
    if (strstr(change.file, SERIAL) &&
        !(check_serial(run, target, error) &&
          put_serial(change.file, request->change.file, target->disk.facts.disk.serial, error)))
        return false;
    struct volume_copies *copies = copies_for(target, request, error);
    if (copies && changes_add(&copies->changes, &change, error))
        return true;
    if (error->code == FFU_ERR_IO)
        error->code = FFU_ERR_REFUSED;
    return false;
}

bool copies_list(const struct run *run, struct run_target *target, ffu_error *error)
{
    copy_list *copies = &target->copies;
    bool ok = true;
    for (size_t i = 0; ok && i < run->requests.count; i++)
        ok = run->requests.items[i].store != target->store ||
             add_files(run, target, &run->requests.items[i], error);
    for (size_t i = 0; ok && i < copies->count; i++)
        ok = changes_settle(&copies->items[i].changes, &copies->items[i].volume, error);
    target->plan_options.copies = copies;
    return ok || fail_within(error, "%s", target->disk.path);
}
