/*
 * The file is a log, so that a crash leaves all writes up to some point, and none after it:
 *
 *   header   "FFUOVRL1", how many bytes are known to be flushed (u64), the image's id (64 digits)
 *   record   checksum (16 bytes), offset (u64), length (u32), store (u16), is_zero (u16),
 *            and unless is_zero, the whole pages that the write touches
 */
#include "make/edit/overlay.h"

#include "target/checksum.h"

#define MAGIC "FFUOVRL1"
#define PAGE_BYTES 4096U
#define TABLE_PAGES 4096U
#define MAX_WRITE_BYTES MIB
/* No record's pages start this early in the file. */
#define UNCHANGED_PAGE 0
#define ZERO_PAGE 1

enum {
    FLUSHED_AT = 8,
    ID_AT = 16,
    HEADER_BYTES = ID_AT + 2 * SHA256_BYTES,

    OFFSET_AT = 16,
    LENGTH_AT = 24,
    STORE_AT = 28,
    IS_ZERO_AT = 30,
    RECORD_HEAD_BYTES = 32,
};

static struct range pages_of(const uint8_t *record)
{
    uint64_t offset = get_le64(record + OFFSET_AT);
    return (struct range){offset / PAGE_BYTES,
                          divide_up(offset + get_le32(record + LENGTH_AT), PAGE_BYTES)};
}

static size_t size_of(const uint8_t *record)
{
    struct range pages = pages_of(record);
    return RECORD_HEAD_BYTES +
           (get_le16(record + IS_ZERO_AT) ? 0 : (size_t)(pages.end - pages.start) * PAGE_BYTES);
}

/* Its place counts too, so that no record passes for another. */
static void sum_record(const uint8_t *record, uint64_t place, uint8_t result[OFFSET_AT])
{
    struct checksum sum = {0};
    checksum_add(&sum, (struct checksum_key){.seed = place}, record + OFFSET_AT,
                 size_of(record) - OFFSET_AT, 0);
    put_le64(result, sum.low);
    put_le64(result + 8, sum.high);
}

/* For a record that has just come to lie at the file's end. */
static bool take_record(ffu_overlay *overlay, const uint8_t *record, ffu_error *error)
{
    struct overlay_store *store = &overlay->stores[get_le16(record + STORE_AT) - 1];
    struct range pages = pages_of(record);
    uint64_t offset = get_le64(record + OFFSET_AT), place = overlay->end + RECORD_HEAD_BYTES;
    lock_take(&overlay->table_lock);
    bool ok = ranges_add(&store->written, offset, offset + get_le32(record + LENGTH_AT), error);
    for (uint64_t page = pages.start; ok && page < pages.end; page++, place += PAGE_BYTES) {
        uint64_t **table = &store->tables[page / TABLE_PAGES];
        if (!*table)
            *table = allocate(TABLE_PAGES, sizeof **table, error);
        ok = *table;
        if (ok)
            (*table)[page % TABLE_PAGES] = get_le16(record + IS_ZERO_AT) ? ZERO_PAGE : place;
    }
    lock_release(&overlay->table_lock);
    overlay->end += size_of(record);
    return ok;
}

static uint64_t place_of(const struct overlay_store *store, uint64_t page)
{
    const uint64_t *table = store->tables[page / TABLE_PAGES];
    return table ? table[page % TABLE_PAGES] : UNCHANGED_PAGE;
}

/* The place of `offset`'s page. Lowers *end to where the pages stop following it. */
static uint64_t find_run(struct overlay_store *store, uint64_t offset, uint64_t *end)
{
    lock_take(&store->overlay->table_lock);
    uint64_t first = offset / PAGE_BYTES, next = first + 1, place = place_of(store, first);
    uint64_t step = place > ZERO_PAGE ? PAGE_BYTES : 0;
    while (next * PAGE_BYTES < *end && place_of(store, next) == place + (next - first) * step)
        next++;
    lock_release(&store->overlay->table_lock);
    *end = min_u64(*end, next * PAGE_BYTES);
    return place;
}

bool overlay_read(void *context, void *data, size_t length, uint64_t offset, ffu_error *error)
{
    struct overlay_store *store = context;
    for (uint64_t at = offset, end; at < offset + length; at = end) {
        end = offset + length;
        uint64_t place = find_run(store, at, &end);
        uint8_t *piece = (uint8_t *)data + (at - offset);
        size_t size = (size_t)(end - at);
        if (place == ZERO_PAGE)
            memset(piece, 0, size);
        else if (place == UNCHANGED_PAGE
                     ? !store_read(store->store, &store->store->map, piece, size, at, error)
                     : !file_read_at(store->overlay->file, piece, size, place + at % PAGE_BYTES,
                                     error))
            return false;
    }
    return true;
}

static bool append(struct overlay_store *store, const uint8_t *data, size_t length, uint64_t offset,
                   ffu_error *error)
{
    ffu_overlay *overlay = store->overlay;
    size_t before = offset % PAGE_BYTES, size = (size_t)round_up(before + length, PAGE_BYTES);
    uint8_t *record = allocate(1, RECORD_HEAD_BYTES + size, error);
    if (!record)
        return false;
    uint8_t *pages = record + RECORD_HEAD_BYTES;
    memcpy(pages + before, data, length);
    lock_take(&overlay->write_lock);
    bool ok = overlay_read(store, pages, before, offset - before, error) &&
              overlay_read(store, pages + before + length, size - before - length, offset + length,
                           error);
    put_le64(record + OFFSET_AT, offset);
    put_le32(record + LENGTH_AT, (uint32_t)length);
    put_le16(record + STORE_AT, (uint16_t)store->store->number);
    put_le16(record + IS_ZERO_AT, all_zero(pages, size));
    sum_record(record, overlay->end, record);
    ok = ok && file_write_at(overlay->file, record, size_of(record), overlay->end, error) &&
         take_record(overlay, record, error);
    lock_release(&overlay->write_lock);
    free(record);
    return ok;
}

bool overlay_write(void *store, const void *data, size_t length, uint64_t offset, ffu_error *error)
{
    for (size_t done = 0, step; done < length; done += step) {
        step = (size_t)min_u64(length - done, MAX_WRITE_BYTES);
        if (!append(store, (const uint8_t *)data + done, step, offset + done, error))
            return false;
    }
    return true;
}

struct reader overlay_reader(struct overlay_store *store)
{
    return (struct reader){.read = overlay_read, .context = store, .size = store->store->disk_size};
}

/* FFU_ERR_INVALID: there is no sound record at the file's end so far. */
static bool read_record(const ffu_overlay *overlay, uint8_t *record, ffu_error *error)
{
    if (!file_read_at(overlay->file, record, RECORD_HEAD_BYTES, overlay->end, error))
        return false;
    uint32_t number = get_le16(record + STORE_AT), length = get_le32(record + LENGTH_AT);
    if (number && number <= overlay->image->store_count && length <= MAX_WRITE_BYTES &&
        fits_within(get_le64(record + OFFSET_AT), length,
                    overlay->image->stores[number - 1].disk_size)) {
        uint8_t sum[OFFSET_AT];
        if (!file_read_at(overlay->file, record, size_of(record), overlay->end, error))
            return false;
        sum_record(record, overlay->end, sum);
        if (memcmp(sum, record, sizeof sum) == 0)
            return true;
    }
    return fail(error, FFU_ERR_INVALID, "%s: is damaged at byte %" PRIu64, file_name(overlay->file),
                overlay->end);
}

/* What a crash has torn is dropped. What had been flushed must be whole. */
static bool replay(ffu_overlay *overlay, uint64_t flushed, ffu_error *error)
{
    uint8_t *record = allocate(1, RECORD_HEAD_BYTES + MAX_WRITE_BYTES + PAGE_BYTES, error);
    while (record && read_record(overlay, record, error) && take_record(overlay, record, error))
        continue;
    free(record);
    return error->code == FFU_ERR_INVALID && overlay->end >= flushed &&
           file_set_length(overlay->file, overlay->end, error);
}

static bool start_or_resume(ffu_overlay *overlay, ffu_error *error)
{
    const struct file *file = overlay->file;
    uint8_t header[HEADER_BYTES] = MAGIC, found[HEADER_BYTES] = {0};
    memcpy(header + ID_AT, overlay->image->id, HEADER_BYTES - ID_AT);
    overlay->end = HEADER_BYTES;
    if (!file_length(file))
        return file_write_at(file, header, sizeof header, 0, error);
    if (!file_read_at(file, found, (size_t)min_u64(sizeof found, file_length(file)), 0, error))
        return false;
    if (memcmp(found, header, FLUSHED_AT) != 0)
        return fail(error, FFU_ERR_REFUSED, "%s: exists, and holds no changes to an image",
                    file_name(file));
    if (memcmp(found + ID_AT, header + ID_AT, HEADER_BYTES - ID_AT) != 0)
        return fail(error, FFU_ERR_REFUSED,
                    "%s: holds changes to another image than %s is now, so they can only be "
                    "discarded",
                    file_name(file), overlay->image->input.name);
    return replay(overlay, get_le64(found + FLUSHED_AT), error);
}

ffu_overlay *overlay_open(ffu_image *image, const struct file *file, ffu_error *error)
{
    ffu_overlay *overlay = allocate(1, sizeof *overlay, error);
    if (!overlay)
        return NULL;
    *overlay = (ffu_overlay){.image = image, .file = file};
    overlay->stores = allocate(image->store_count, sizeof *overlay->stores, error);
    bool ok = overlay->stores;
    for (uint32_t i = 0; ok && i < image->store_count; i++) {
        struct overlay_store *store = &overlay->stores[i];
        *store = (struct overlay_store){.overlay = overlay, .store = &image->stores[i]};
        size_t count =
            (size_t)min_u64(store->store->disk_size / PAGE_BYTES / TABLE_PAGES + 1, SIZE_MAX);
        store->tables = allocate(count, sizeof *store->tables, error);
        ok = store->tables;
        store->table_count = ok ? count : 0;
    }
    if (ok && start_or_resume(overlay, error))
        return overlay;
    ffu_overlay_close(overlay);
    return NULL;
}

bool ffu_overlay_flush(ffu_overlay *overlay, ffu_error *error)
{
    uint8_t flushed[8];
    lock_take(&overlay->write_lock);
    put_le64(flushed, overlay->end);
    bool ok = file_flush(overlay->file, error) &&
              file_write_at(overlay->file, flushed, sizeof flushed, FLUSHED_AT, error);
    lock_release(&overlay->write_lock);
    return ok;
}

void ffu_overlay_close(ffu_overlay *overlay)
{
    if (!overlay)
        return;
    for (uint32_t i = 0; overlay->stores && i < overlay->image->store_count; i++) {
        struct overlay_store *store = &overlay->stores[i];
        for (size_t table = 0; table < store->table_count; table++)
            free(store->tables[table]);
        free((void *)store->tables);
        ranges_free(&store->written);
    }
    free(overlay->stores);
    file_close(overlay->own_file);
    free(overlay);
}
