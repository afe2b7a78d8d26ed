#include "show/target_view.h"

#include "show/image_view.h"

#include <string.h>

const char *target_failure(const ffu_target *target)
{
    const char *message = target->error->message, *path = target->disk->path;
    size_t length = strlen(path);
    bool named = strncmp(message, path, length) == 0 && strncmp(message + length, ": ", 2) == 0;
    return named ? message + length + 2 : message;
}

static json_t *planned_partitions_json(const ffu_partition *const *partitions, size_t count)
{
    json_t *list = partitions_json(partitions, count);
    for (size_t i = 0; list && i < count; i++) {
        const ffu_partition *partition = partitions[i];
        json_t *more = json_pack("{s:o, s:b, s:b, s:b, s:b}", "label", json_text(partition->label),
                                 "kept", partition->kept, "moved", partition->moved, "grown",
                                 partition->grown, "restored", partition->restored);
        if (json_object_update_new(json_array_get(list, i), more) != 0) {
            json_decref(list);
            return NULL;
        }
    }
    return list;
}

static json_t *old_volume_json(const ffu_target *target)
{
    if (!target->old_volume || !*target->old_volume)
        return json_null();
    return json_pack("{s:o, s:o}", "file_system", json_text(target->old_volume), "label",
                     json_text(target->old_label));
}

static json_t *restored_json(const ffu_target *target)
{
    json_t *list = json_array();
    for (size_t i = 0; i < target->partition_count; i++)
        if (target->partitions[i]->restored)
            json_push(&list, json_integer(target->partitions[i]->number));
    return list;
}

static json_t *files_json(const ffu_target *target)
{
    json_t *list = json_array();
    for (size_t i = 0; i < target->file_count; i++) {
        const ffu_copied_file *file = target->files[i];
        json_push(&list,
                  json_pack("{s:o, s:I, s:o, s:I, s:s?}", "source", json_text(file->source),
                            "partition", (json_int_t)file->partition, "path", json_text(file->path),
                            "size_bytes", (json_int_t)file->size, "sha256", file->sha256));
    }
    return list;
}

json_t *target_json(const ffu_target *target)
{
    const ffu_disk *disk = target->disk;
    bool differs = target->first_bad_offset != UINT64_MAX;
    return json_pack("{s:o, s:o, s:o, s:I, s:i, s:b, s:s, s:o, s:b, s:I, s:I, s:I, s:o, s:I, s:b, "
                     "s:b, s:b, s:I, s:o, "
                     "s:f, s:o, s:o, s:o, s:b, s:o, s:o, s:o}",
                     "device", json_text(disk->path), "model", json_text(disk->model), "serial",
                     json_text(disk->serial), "size_bytes", (json_int_t)disk->size, "store",
                     (int)target->store, "ok", !target->error, "result",
                     !target->error                             ? "ok"
                     : target->error->code == FFU_ERR_REFUSED   ? "refused"
                     : target->error->code == FFU_ERR_CANCELLED ? "interrupted"
                                                                : "failed",
                     "error", target->error ? json_failure(target->error) : json_null(), "touched",
                     target->touched, "planned_bytes", (json_int_t)target->planned_bytes,
                     "written_bytes", (json_int_t)target->written_bytes, "unused_bytes",
                     (json_int_t)target->unused_bytes, "grown_partition",
                     target->grown_partition ? json_integer(target->grown_partition) : json_null(),
                     "grown_size_bytes", (json_int_t)target->grown_size, "file_system_grown",
                     target->file_system_grown, "prechecked", target->prechecked, "read_back",
                     target->read_back, "uncompared_bytes", (json_int_t)target->uncompared_bytes,
                     "first_bad_offset",
                     differs ? json_integer((json_int_t)target->first_bad_offset) : json_null(),
                     "seconds", target->seconds, "old_partitions",
                     planned_partitions_json(target->old_partitions, target->old_partition_count),
                     "old_volume", old_volume_json(target), "partitions",
                     planned_partitions_json(target->partitions, target->partition_count),
                     "was_blank", target->was_blank, "restored_partitions", restored_json(target),
                     "files", files_json(target), "boot_entry", json_text(target->boot_entry));
}

json_t *targets_json(const ffu_image *image, json_t *targets)
{
    const ffu_image_info *info = ffu_info(image);
    return json_pack("{s:s, s:o, s:b, s:o}", "image_id", info->id, "signer",
                     json_text(info->signer), "trusted", info->trusted, "targets", targets);
}
