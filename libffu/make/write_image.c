#include "make/write_image.h"

#include "base/monitor.h"
#include "base/part_name.h"
#include "base/size_text.h"
#include "base/unicode.h"
#include "format/unpartitioned.h"
#include "make/bad_sectors.h"
#include "make/pack.h"
#include "make/plan_read.h"
#include "volume/system.h"

#include <time.h>

#define MAX_TEXT_BYTES (64 * KIB)

static bool check_text(const char *what, const char *text, ffu_error *error)
{
    if (text && !utf8_is_valid(text))
        return fail(error, FFU_ERR_USAGE, "the %s is not valid UTF-8", what);
    if (text && strlen(text) > MAX_TEXT_BYTES)
        return fail(error, FFU_ERR_USAGE, "the %s is over %u bytes long", what, MAX_TEXT_BYTES);
    return true;
}

bool write_options_take(ffu_write_options *options, const ffu_write_options *given,
                        const char *output, ffu_error *error)
{
    if (!options_copy(options, sizeof *options, given, error))
        return false;
    if (options->platform_ids && !options->platform_ids[0])
        options->platform_ids = NULL;
    if ((unsigned)options->compression > FFU_COMPRESS_XPRESS_MAX)
        return fail(error, FFU_ERR_USAGE, "compression %u is unknown", options->compression);
    if ((unsigned)options->form > FFU_FORM_DISM)
        return fail(error, FFU_ERR_USAGE, "form %u is unknown", options->form);
    return check_text("name", options->name, error) &&
           check_text("description", options->description, error) &&
           (!options->platform_ids ||
            writer_set_platform_ids(&(struct writer){0}, options->platform_ids, error)) &&
           image_file_check(output, options->split_size, 0, options->replace, error);
}

void write_options_inherit(ffu_write_options *options, const ffu_image *image)
{
    if (!options->name)
        options->name = image->manifest.name;
    if (!options->description)
        options->description = image->manifest.description;
    if (!options->platform_ids && image->info.platform_id_count)
        options->platform_ids = image->info.platform_ids;
    if (image->signer && !options->signer)
        monitor_warn(options->monitor,
                     "%s is signed; the new image is not, until it is signed again",
                     image->input.name);
}

static bool choose_form(struct plan_set *plans, struct writer *writer, const ffu_monitor *monitor,
                        ffu_error *error)
{
    bool several = plans->disks.count > 1;
    uint32_t least = KIB;
    writer->block_size = USUAL_BLOCK_BYTES;
    for (size_t i = 0; i < plans->disks.count; i++) {
        struct disk_plan *plan = plans->disks.items[i];
        if (several && !plan->device_path)
            plan->device_path = "";
        if (writer->compressed && plan->device_path)
            return fail(error, FFU_ERR_USAGE,
                        "a compressed image with several stores or a device path has no known "
                        "format; use --compress none");
        if (!check_text("device path", plan->device_path, error))
            return false;
        least = (uint32_t)max_u64(least, plan->table.sector_size);
        while (writer->block_size > min_u64(plan->block_size, plan->table.disk_size))
            writer->block_size /= 2;
    }
    if (writer->block_size < least)
        return fail(error, FFU_ERR_REFUSED,
                    "a source is too small, or its blocks are, for blocks of "
                    "%u bytes",
                    least);
    if (writer->block_size != USUAL_BLOCK_BYTES)
        monitor_warn(monitor,
                     "the image gets blocks of %u bytes; Microsoft's tools take only 128 KiB",
                     writer->block_size);
    return true;
}

/* Other readers know nothing of exclusion, and write whole blocks. */
static void warn_of_shared_blocks(const struct disk_plan *plan, const struct block_order *order,
                                  const struct gpt_partition *partition, uint32_t block_size,
                                  const ffu_monitor *monitor)
{
    for (size_t i = 0; i < order->runs.count; i++) {
        const struct block_run *run = &order->runs.items[i];
        uint64_t start = block_run_offset(run, plan->table.disk_size, block_size);
        if (start < partition->offset + partition->size &&
            partition->offset < start + (uint64_t)run->count * block_size) {
            monitor_warn(monitor,
                         "partition %u is left out, but shares a block with stored data: ffutool "
                         "leaves it alone, and other tools would zero that edge of it",
                         partition->number);
            return;
        }
    }
}

static bool check_form(const struct plan_set *plans, const ffu_write_options *options,
                       uint32_t block_size, ffu_error *error)
{
    const struct disk_plan *first = plans->disks.items[0];
    bool suits_dism =
        plans->disks.count == 1 && !(first->device_path && *first->device_path) && !first->partial;
    if (options->form == FFU_FORM_DISM)
        return suits_dism || fail(error, FFU_ERR_USAGE,
                                  "DISM's form holds one whole disk, and no update, device path or "
                                  "second store; use --form default");
    for (size_t i = 0; i < plans->disks.count; i++) {
        const struct disk_plan *plan = plans->disks.items[i];
        if (plan->table.scheme == GPT_SCHEME_GPT && plan->table.disk_size % block_size)
            monitor_warn(options->monitor,
                         "%s: is no multiple of %s, so some other programs would misplace its "
                         "backup GPT; ffutool and Microsoft's library do not%s",
                         plan->source->name, size_text(block_size).text,
                         suits_dism ? ", and 'capture --form dism' avoids it" : "");
    }
    return true;
}

static bool read_planned(void *plan, void *data, size_t length, uint64_t offset, ffu_error *error)
{
    return plan_read(plan, data, length, offset, error);
}

static bool find_edge_data(struct disk_plan *plan, const struct reader *disk, uint32_t block_size,
                           ffu_error *error)
{
    range_set gaps = {0}, edges = {0};
    bool ok =
        unpartitioned_gaps(&plan->table, &gaps, error) &&
        unpartitioned_edges(&gaps, &gaps, block_size, &edges, error) &&
        unpartitioned_find_data(disk, plan->table.sector_size, &edges, &plan->edge_data, error);
    ranges_free(&gaps);
    ranges_free(&edges);
    return ok;
}

static bool describe_store(struct packing *packing, struct disk_plan *plan,
                           const struct block_order *order, ffu_error *error)
{
    for (size_t i = 0; i < plan->table.partitions.count; i++) {
        const struct gpt_partition *partition = &plan->table.partitions.items[i];
        plan->notes[i].used_bytes =
            plan_used_bytes(plan, partition->offset, partition->offset + partition->size);
        if (plan->notes[i].excluded)
            warn_of_shared_blocks(plan, order, partition, packing->writer.block_size,
                                  packing->options->monitor);
    }
    struct reader disk = {.read = read_planned, .context = plan, .size = plan->table.disk_size};
    size_t system = GPT_NO_PARTITION;
    if (!find_edge_data(plan, &disk, packing->writer.block_size, error) ||
        !(plan->partial || (boot_find_pinned(&disk, &plan->table, &plan->pinned, error) &&
                            system_find(&disk, &plan->table, &system, error))))
        return false;
    if (system != GPT_NO_PARTITION)
        plan->system_partition = plan->table.partitions.items[system].number;
    return true;
}

static const char *const *platform_ids_of(const ffu_write_options *options)
{
    static const char *const any_device[] = {"*", NULL};
    return options->platform_ids ? options->platform_ids : any_device;
}

static const char *os_version_of(const struct plan_set *plans, const ffu_write_options *options)
{
    if (*plans->os_version)
        return plans->os_version;
    return options->form == FFU_FORM_DISM ? "10.0.0.0" : NULL;
}

/* Once for its size, and again when the disks have been read and their losses are known. */
static bool write_manifest(struct packing *packing, const struct plan_set *plans, bool with_losses,
                           ffu_error *error)
{
    const ffu_write_options *options = packing->options;
    byte_vec *manifest = &packing->writer.manifest;
    struct image_text image = {options->name, options->description, platform_ids_of(options),
                               plans->optimized, os_version_of(plans, options)};
    manifest->count = 0;
    bool ok = manifest_write_image(manifest, &image, error);
    for (size_t i = 0; ok && i < plans->disks.count; i++) {
        const struct disk_plan *plan = plans->disks.items[i];
        struct store_text store = {.table = &plan->table,
                                   .notes = plan->notes,
                                   .edge_data = &plan->edge_data,
                                   .device_path = plan->device_path,
                                   .is_main = i == plans->main_store,
                                   .end_blocks_stay = !plan->follows_end,
                                   .optimized = plans->optimized,
                                   .pinned = plan->pinned,
                                   .system_partition = plan->system_partition,
                                   .losses = with_losses ? &plan->losses : NULL};
        /* Spare room may cost a move. Parts always get it, so that a rescue cuts them alike. */
        bool needs_room =
            !with_losses && (plan->bad->rescue || plan->losses.bytes || options->split_size);
        ok = manifest_write_store(manifest, &store, error) &&
             (!needs_room || bytes_printf(manifest, error, "%*s", (int)MAX_LOSS_TEXT_BYTES, ""));
    }
    return ok && (manifest->count <= MAX_MANIFEST_BYTES ||
                  fail(error, FFU_ERR_REFUSED, "there are too many partitions for the manifest"));
}

static bool prepare(struct packing *packing, struct plan_set *plans, struct block_order *orders,
                    const char *output, ffu_error *error)
{
    const ffu_write_options *options = packing->options;
    struct writer *writer = &packing->writer;
    if (!choose_form(plans, writer, options->monitor, error) ||
        !check_form(plans, options, writer->block_size, error) ||
        !writer_set_platform_ids(writer, platform_ids_of(options), error))
        return false;
    uint64_t blocks = 0, other_bytes = 0, stores = plans->disks.count;
    for (size_t i = 0; i < stores; i++) {
        struct disk_plan *plan = plans->disks.items[i];
        if (!block_order_make(&orders[i], plan, writer->block_size, options->form, error) ||
            !bad_sectors_check(plan, error) || !describe_store(packing, plan, &orders[i], error))
            return false;
        blocks += orders[i].block_count;
        other_bytes +=
            plan->validation.count + (plan->device_path ? 2 * strlen(plan->device_path) : 0);
    }
    if (!write_manifest(packing, plans, false, error))
        return false;
    packing->progress.total = blocks * writer->block_size;
    struct image_file_options file = {
        .path = output,
        .split_size = options->split_size,
        .header_room =
            writer_header_bound(writer, stores, blocks, blocks + 2 * stores, other_bytes),
        .most_payload_bytes = packing->progress.total,
        .replace = options->replace,
        .starts_an_image = looks_like_image,
        .tick = packing_tick,
        .context = packing,
    };
    return image_file_open(&packing->file, &file, error);
}

bool write_image(struct plan_set *plans, const char *output, const ffu_write_options *options,
                 ffu_error *error)
{
    struct packing packing = {
        .options = options,
        .writer = {.compressed = options->compression != FFU_COMPRESS_NONE,
                   .signer = options->signer,
                   .time = options->time ? *options->time : time(NULL)},
        .progress.phase = "capture",
    };
    size_t count = plans->disks.count;
    struct block_order *orders = allocate(count, sizeof *orders, error);
    bool touches_parts = options->split_size || (options->replace && is_part_name(output));
    bool ok = orders && plan_set_spare_sources(plans, output, touches_parts, error) &&
              prepare(&packing, plans, orders, output, error);
    for (size_t i = 0; ok && i < count; i++)
        ok = pack_store(&packing, plans->disks.items[i], &orders[i], error) &&
             bad_sectors_settle(plans->disks.items[i], options->monitor, error);
    uint64_t header_bytes;
    ok = ok && write_manifest(&packing, plans, true, error) &&
         writer_seal(&packing.writer, &header_bytes, error) &&
         image_file_start_header(&packing.file, header_bytes, error) &&
         writer_emit(&packing.writer, image_file_append, &packing.file, error) &&
         image_file_commit(&packing.file, error);
    if (ok)
        monitor_progress(options->monitor, packing.progress, error);
    for (size_t i = 0; ok && i < count; i++)
        losses_warn(&plans->disks.items[i]->losses, output, options->monitor);
    image_file_close(&packing.file);
    writer_free(&packing.writer);
    for (size_t i = 0; orders && i < count; i++)
        block_order_free(&orders[i]);
    free(orders);
    return ok;
}
