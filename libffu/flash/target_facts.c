#include "flash/facts.h"
#include "volume/marks.h"

/* Each may take seconds to find. Past this many, a read that fails is given up as a whole. */
#define MAX_BAD_SECTORS 64U
#define MAX_PROBED_PARTITIONS 128U

/* Reads round bad sectors. Writing to one often mends it, and most are about to be written. */
struct forgiving {
    const struct reader *disk;
    uint32_t sector_size;
    range_set bad;
};

static bool read_forgivingly(void *context, void *data, size_t length, uint64_t offset,
                             ffu_error *error)
{
    struct forgiving *self = context;
    uint64_t first = round_down(offset, self->sector_size);
    uint64_t sectors = divide_up(offset + length - first, self->sector_size);
    ffu_error cause = {.code = FFU_ERR_IO};
    bool known_bad = ranges_bytes_within(&self->bad, offset, offset + length) != 0;
    if (!known_bad && reader_read(self->disk, data, length, offset, &cause))
        return true;
    if (cause.code != FFU_ERR_IO) {
        *error = cause;
        return false;
    }
    bool gives_up = ranges_bytes(&self->bad) >= MAX_BAD_SECTORS * self->sector_size;
    if (sectors <= 1 || (gives_up && !known_bad)) {
        memset(data, 0, length);
        return gives_up || ranges_add(&self->bad, first, first + self->sector_size, error);
    }
    size_t half = (size_t)(first + sectors / 2 * self->sector_size - offset);
    return read_forgivingly(self, data, half, offset, error) &&
           read_forgivingly(self, (uint8_t *)data + half, length - half, offset + half, error);
}

bool target_facts_read_table(struct target_facts *facts, const struct reader *disk,
                             const struct image_facts *image, ffu_error *error)
{
    uint32_t sector_size = 0;
    ffu_error cause;
    if (gpt_find_sector_size(disk, &sector_size, &cause) &&
        gpt_read(disk, sector_size ? sector_size : image->table.sector_size, &facts->table, &cause))
        return true;
    gpt_free(&facts->table);
    facts->table_unreadable = true;
    return only_malformed(&cause, error);
}

static bool add_volumes(struct target_facts *facts, const struct reader *disk, uint32_t partition,
                        uint64_t offset, uint64_t size, ffu_error *error)
{
    struct reader volume = reader_slice(disk, offset, size);
    signature_list found = {0};
    bool ok = signatures_find(&volume, SIGNATURE_ZONE_BYTES, &found, error);
    for (size_t i = 0; ok && i < found.count; i++) {
        struct old_volume old = {partition, {offset, offset + volume.size}, found.items[i]};
        ok = vec_push(&facts->volumes, old, error);
    }
    free(found.items);
    return ok;
}

static bool find_volumes(struct target_facts *facts, const struct reader *disk, ffu_error *error)
{
    if (!add_volumes(facts, disk, 0, 0, disk->size, error))
        return false;
    for (size_t i = 0; i < min_u64(facts->table.partitions.count, MAX_PROBED_PARTITIONS); i++) {
        const struct gpt_partition *partition = &facts->table.partitions.items[i];
        if (!partition->extended &&
            !add_volumes(facts, disk, partition->number, partition->offset, partition->size, error))
            return false;
    }
    return true;
}

static bool find_marks(struct target_facts *facts, const struct reader *disk, ffu_error *error)
{
    bool ok = true;
    for (size_t i = 0; ok && i < min_u64(facts->table.partitions.count, MAX_PROBED_PARTITIONS);
         i++) {
        const struct gpt_partition *partition = &facts->table.partitions.items[i];
        struct reader volume = reader_slice(disk, partition->offset, partition->size);
        range_set marks = {0};
        ok = partition->extended ||
             (marks_find(&volume, facts->table.sector_size, &marks, error) &&
              ranges_add_all(&facts->marks, &marks, (int64_t)partition->offset, error));
        ranges_free(&marks);
    }
    return ok;
}

/* Where the old table has been wiped, a member's signature may still lie in a new partition. */
static bool find_hidden_volumes(struct target_facts *facts, const struct reader *disk,
                                const struct gpt_table *table, ffu_error *error)
{
    for (size_t i = 0; i < min_u64(table->partitions.count, MAX_PROBED_PARTITIONS); i++) {
        const struct gpt_partition *own = &table->partitions.items[i];
        const struct gpt_partition *old = gpt_partition_at(&facts->table, own->offset);
        bool was_probed = old && old->offset == own->offset && old->size == own->size;
        if (!own->extended && !was_probed &&
            !add_volumes(facts, disk, IN_NO_OLD_PARTITION, own->offset, own->size, error))
            return false;
    }
    return true;
}

/* These are looked for without the table's help too, as an apply that was cut off leaves none. */
static bool examine_own_volumes(struct target_facts *facts, const struct reader *disk,
                                const struct image_facts *image, ffu_error *error)
{
    facts->own_volumes = allocate(image->table.partitions.count, sizeof *facts->own_volumes, error);
    if (!facts->own_volumes)
        return false;
    for (size_t i = 0; i < image->table.partitions.count; i++) {
        const struct gpt_partition *own = &image->table.partitions.items[i];
        const struct gpt_partition *found = gpt_partition_at(&facts->table, own->offset);
        uint64_t size = found && found->offset == own->offset ? found->size : own->size;
        enum left_as left = image_leaves(image, own);
        if ((left == LEFT_EXCLUDED || left == LEFT_UNLISTED) &&
            !volume_examine(disk, own->offset, size, &facts->own_volumes[i], error))
            return false;
    }
    return true;
}

static bool check_ends_are_zeros(struct target_facts *facts, const struct reader *disk,
                                 ffu_error *error)
{
    size_t length = (size_t)min_u64(SIGNATURE_ZONE_BYTES, disk->size);
    uint8_t *ends = allocate(2, length, error);
    bool ok = ends && reader_read(disk, ends, length, 0, error) &&
              reader_read(disk, ends + length, length, disk->size - length, error);
    facts->is_blank = ok && all_zero(ends, 2 * length);
    free(ends);
    return ok;
}

/* An update's base is never blank, and nor is a disk that holds a volume of the device's own. */
static bool shows_content(const struct target_facts *facts, const struct image_facts *image)
{
    for (size_t i = 0; i < image->table.partitions.count; i++)
        if (*facts->own_volumes[i].type)
            return true;
    return image->is_update || facts->table_traces.count || facts->volumes.count;
}

static bool gather(struct target_facts *facts, const struct reader *disk, const range_set *bad,
                   const struct image_facts *image, ffu_error *error)
{
    if (!target_facts_read_table(facts, disk, image, error))
        return false;
    const struct gpt_table *table = &facts->table;
    if (!gpt_find_traces(disk, &facts->table_traces, error))
        return false;
    /* A protective MBR with no GPT behind it is what a wipe leaves that was cut off. */
    facts->table_unreadable &= facts->table_traces.count != 0;
    facts->table_unreadable |= bad->count && (table->scheme == GPT_SCHEME_NONE || table->doubtful);
    if (!ranges_add_all(&facts->table_traces, bad, 0, error))
        return false;
    /* One that was read from its backup has left no header at the front to be traced by. */
    if (table->backup_valid && !gpt_add_sectors(table, &facts->table_traces, error))
        return false;
    return find_volumes(facts, disk, error) &&
           (!image->restored.count || find_marks(facts, disk, error)) &&
           find_hidden_volumes(facts, disk, &image->table, error) &&
           examine_own_volumes(facts, disk, image, error) &&
           (shows_content(facts, image) || check_ends_are_zeros(facts, disk, error));
}

bool target_facts_gather(struct target_facts *facts, const struct reader *disk,
                         const struct image_facts *image, ffu_error *error)
{
    struct forgiving forgiving = {disk, facts->sector_size ? facts->sector_size : 512, {0}};
    struct reader reader = {.read = read_forgivingly, .context = &forgiving, .size = disk->size};
    bool ok = gather(facts, &reader, &forgiving.bad, image, error);
    facts->has_bad_sectors = forgiving.bad.count != 0;
    facts->is_blank &= !facts->has_bad_sectors;
    ranges_free(&forgiving.bad);
    return ok;
}

void target_facts_free(struct target_facts *facts)
{
    gpt_free(&facts->table);
    ranges_free(&facts->table_traces);
    ranges_free(&facts->marks);
    free(facts->volumes.items);
    free(facts->own_volumes);
}
