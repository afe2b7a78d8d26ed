/*
 * The files are changed where they lie, and by no other program. So the same sectors come out for a
 * disk, for an image that is being optimized, and for compare.
 */
#include "volume/boot/mend.h"

#include "base/monitor.h"
#include "volume/boot/hive.h"
#include "volume/boot_sector.h"
#include "volume/fat.h"
#include "volume/ntfs_file.h"

#include <stdio.h>

#define MAX_REAGENT_BYTES (64 * KIB)
#define SYSTEM_HIVE "Windows\\System32\\config\\SYSTEM"

#define REAGENT_CURE "run 'reagentc /disable' and then 'reagentc /enable' in Windows"
#define BCD_CURE                                                                                 \
    "if Windows does not start, run 'bcdboot W:\\Windows /s S: /f ALL' in Windows PE, where W: " \
    "is its volume and S: the one with the BCD. For its recovery, " REAGENT_CURE
#define LETTERS_CURE                                                                             \
    "a volume that has moved may get another letter, which Disk Management can change. If that " \
    "is Windows' own, run 'reg load HKLM\\X W:\\" SYSTEM_HIVE "', 'reg delete "                  \
    "HKLM\\X\\MountedDevices /va /f' and 'reg unload HKLM\\X' in Windows PE"

static const char *const bcd_devices[] = {"Objects", "*", "Elements", "?1??????", NULL};
static const char *const mounted_devices[] = {"MountedDevices", NULL};

static const struct boot_file {
    const char *path, *cure;
    struct hive_search hive; /* A hive names only an MBR's partitions by their offset. */
} boot_files[] = {
    {"Boot\\BCD", BCD_CURE, {bcd_devices, mend_bcd_device, NULL}},
    {"EFI\\Microsoft\\Boot\\BCD", BCD_CURE, {bcd_devices, mend_bcd_device, NULL}},
    {"EFI\\Microsoft\\Recovery\\BCD", BCD_CURE, {bcd_devices, mend_bcd_device, NULL}},
    {SYSTEM_HIVE, LETTERS_CURE, {mounted_devices, mend_mounted_device, NULL}},
    {"Windows\\System32\\Recovery\\ReAgent.xml", REAGENT_CURE, {0}},
    {"Recovery\\WindowsRE\\ReAgent.xml", REAGENT_CURE, {0}},
};

struct volume {
    struct reader reader;
    struct fsmap map;
    struct scan scan;
    enum {
        OTHER,
        NTFS,
        FAT
    } kind;
    struct ntfs ntfs;
    struct fat fat;
    bool is_kept;
    struct edits edits;
};

struct mending {
    const struct moved_disk *disk;
    patch_list *patches;
    const ffu_monitor *monitor;
    const char *disk_name;
    struct pinned_windows *pinned; /* may be NULL; gets the first hive that cannot be mended */
};

/* Windows starts from no volume that is damaged this early, so such a one counts as OTHER. */
static bool volume_open(struct volume *volume, const struct reader *disk,
                        const struct gpt_partition *partition, ffu_error *error)
{
    struct scan *scan = &volume->scan;
    *volume = (struct volume){.reader = reader_slice(disk, partition->offset, partition->size),
                              .ntfs.scan = scan};
    if (partition->extended)
        return true;
    bool ok = scan_open(scan, &volume->reader, &volume->map, error);
    if (ok && is_ntfs(scan->head)) {
        ok = ntfs_load(&volume->ntfs);
        volume->kind = ok ? NTFS : OTHER;
    } else if (ok && is_fat(scan->head) && !is_bitlocker(scan->head)) {
        ok = fat_read_geometry(scan, &volume->fat);
        volume->kind = ok ? FAT : OTHER;
    }
    return ok || *volume->map.doubt;
}

static void volume_close(struct volume *volume)
{
    stream_close(&volume->ntfs.mft);
    patches_free(&volume->edits.sectors);
    scan_close(&volume->scan);
}

static bool check_may_change(struct volume *volume)
{
    if (volume->is_kept)
        return doubt(&volume->scan, "that partition is left to the device");
    return volume->kind != NTFS || ntfs_check_clean(&volume->ntfs);
}

static bool open_file(struct volume *volume, const char *path, struct stream *file, bool *found)
{
    if (volume->kind == FAT)
        return fat_find(&volume->scan, &volume->fat, path, file, found);
    uint64_t record = 0;
    bool ok = ntfs_find(&volume->ntfs, path, &record);
    *found = record != 0;
    return ok && (!record || ntfs_open(&volume->ntfs, record, NTFS_DATA, file));
}

static bool mend_hive(struct volume *volume, const struct boot_file *hive,
                      const struct table_change *tables)
{
    struct hive_search search = {hive->hive.path, hive->hive.change, tables};
    struct stream file = {0};
    patch_list changes = {0};
    bool found;
    bool ok = open_file(volume, hive->path, &file, &found) &&
              (!found || hive_find_changes(&volume->scan, &file, &search, &changes)) &&
              (!changes.count || check_may_change(volume));
    for (size_t i = 0; ok && i < changes.count; i++)
        ok = stream_edit(&volume->scan, &file, changes.items[i].data, changes.items[i].length,
                         changes.items[i].offset, &volume->edits);
    patches_free(&changes);
    stream_close(&file);
    return ok;
}

static bool mend_xml(struct volume *volume, const char *path, const struct table_change *tables)
{
    struct scan *scan = &volume->scan;
    uint64_t record;
    if (!ntfs_find(&volume->ntfs, path, &record))
        return false;
    if (!record)
        return true;
    size_t length;
    byte_vec mended = {0};
    uint8_t *text = allocate(MAX_REAGENT_BYTES, 1, scan->error);
    bool ok = text &&
              ntfs_read_start(&volume->ntfs, record, NTFS_DATA, text, MAX_REAGENT_BYTES, &length) &&
              (length < MAX_REAGENT_BYTES || doubt(scan, "it is too long"));
    ffu_error cause;
    if (ok && !mend_reagent(tables, text, length, &mended, &cause))
        ok = only_malformed(&cause, scan->error) && doubt(scan, "%s", cause.message);
    ok = ok && (!mended.count || (check_may_change(volume) &&
                                  ntfs_replace(&volume->ntfs, record, NTFS_DATA, mended.items,
                                               mended.count, &volume->edits)));
    free(mended.items);
    free(text);
    return ok;
}

static bool copy_patches(patch_list *copy, const patch_list *patches, uint64_t shift,
                         ffu_error *error)
{
    for (size_t i = 0; i < patches->count; i++)
        if (!patches_add(copy, patches->items[i].offset + shift, patches->items[i].data,
                         patches->items[i].length, error))
            return false;
    return true;
}

static void give_up(const struct mending *mending, const struct boot_file *file, uint32_t number,
                    const char *doubt)
{
    struct pinned_windows *pinned = mending->pinned;
    int cause = (int)strcspn(doubt, ";"); /* without its cure, which is for another case */
    if (pinned && file->hive.path && !*pinned->why)
        snprintf(pinned->why, sizeof pinned->why, "\\%s in partition %u cannot be mended: %.*s",
                 file->path, number, cause, doubt);
    monitor_warn(mending->monitor,
                 "%s: \\%s in partition %u may name a partition's old place, and cannot be "
                 "mended: %.*s; %s",
                 mending->disk_name, file->path, number, cause, doubt, file->cure);
}

/* A file is mended whole or not at all. */
static bool mend_file(const struct mending *mending, struct volume *volume,
                      const struct boot_file *file, uint32_t number)
{
    const struct table_change *tables = &mending->disk->tables;
    if (file->hive.path ? tables->before->scheme != GPT_SCHEME_MBR : volume->kind != NTFS)
        return true;
    patch_list spare = {0};
    *volume->map.doubt = '\0';
    bool ok =
        copy_patches(&spare, &volume->edits.sectors, 0, volume->scan.error) &&
        (file->hive.path ? mend_hive(volume, file, tables) : mend_xml(volume, file->path, tables));
    if (*volume->map.doubt) {
        patches_free(&volume->edits.sectors);
        volume->edits.sectors = spare;
        give_up(mending, file, number, volume->map.doubt);
        return true;
    }
    patches_free(&spare);
    return ok;
}

static bool moves_recovery(const struct table_change *tables)
{
    for (size_t i = 0; i < tables->before->partitions.count; i++)
        if (gpt_type_is_recovery(&tables->before->partitions.items[i]) &&
            tables->before->partitions.items[i].offset != tables->after->partitions.items[i].offset)
            return true;
    return false;
}

static void warn_of_encrypted(const struct mending *mending, size_t index)
{
    const struct table_change *tables = &mending->disk->tables;
    const struct gpt_partition *partition = &tables->after->partitions.items[index];
    bool has_moved = partition->offset != tables->before->partitions.items[index].offset;
    const char *cure = has_moved && tables->before->scheme == GPT_SCHEME_MBR ? LETTERS_CURE
                       : moves_recovery(tables)                              ? REAGENT_CURE
                                                                             : NULL;
    if (cure)
        monitor_warn(mending->monitor,
                     "%s: partition %u is encrypted, so a Windows in it cannot be told what has "
                     "moved; %s",
                     mending->disk_name, partition->number, cure);
}

static bool mend_volume(const struct mending *mending, size_t index, ffu_error *error)
{
    const struct moved_disk *disk = mending->disk;
    const struct gpt_partition *partition = &disk->tables.after->partitions.items[index];
    struct volume volume;
    bool ok = volume_open(&volume, disk->content, &disk->layout->partitions.items[index], error);
    volume.edits.sector_size = disk->layout->sector_size;
    volume.is_kept = disk->kept && ranges_bytes_within(disk->kept, partition->offset,
                                                       partition->offset + partition->size);
    if (ok && is_bitlocker(volume.scan.head))
        warn_of_encrypted(mending, index);
    for (size_t i = 0; ok && volume.kind != OTHER && i < COUNT_OF(boot_files); i++)
        ok = mend_file(mending, &volume, &boot_files[i], partition->number);
    ok = ok && copy_patches(mending->patches, &volume.edits.sectors, partition->offset, error);
    volume_close(&volume);
    return ok;
}

static bool mend_volumes(const struct mending *mending, ffu_error *error)
{
    for (size_t i = 0; i < mending->disk->layout->partitions.count; i++)
        if (!mend_volume(mending, i, error))
            return false;
    return true;
}

static bool is_moved(const struct table_change *tables, size_t index)
{
    const struct gpt_partition *old = &tables->before->partitions.items[index];
    return !old->extended && tables->after->partitions.items[index].offset != old->offset;
}

bool boot_mend_one(const struct moved_disk *disk, size_t index, patch_list *patches,
                   const ffu_monitor *monitor, const char *disk_name, ffu_error *error)
{
    bool any_moved = false;
    for (size_t i = 0; !any_moved && i < disk->layout->partitions.count; i++)
        any_moved = is_moved(&disk->tables, i);
    struct reader volume = reader_slice(disk->content, disk->layout->partitions.items[index].offset,
                                        disk->tables.before->partitions.items[index].size);
    if (is_moved(&disk->tables, index) &&
        !boot_sector_mend(&volume, disk->tables.after->partitions.items[index].offset,
                          disk->layout->sector_size, patches, error))
        return false;
    return !any_moved ||
           mend_volume(&(struct mending){disk, patches, monitor, disk_name, NULL}, index, error);
}

bool boot_mend(const struct moved_disk *disk, patch_list *patches, const ffu_monitor *monitor,
               const char *disk_name, ffu_error *error)
{
    for (size_t i = 0; i < disk->layout->partitions.count; i++)
        if (!boot_mend_one(disk, i, patches, monitor, disk_name, error))
            return false;
    return true;
}

static bool find_last_windows(const struct reader *disk, const struct gpt_table *table,
                              size_t *last, ffu_error *error)
{
    const struct gpt_partition *partitions = table->partitions.items;
    bool ok = true;
    *last = GPT_NO_PARTITION;
    for (size_t i = 0; ok && i < table->partitions.count; i++) {
        /* The first partition has none before it that could grow. */
        if (partitions[i].offset <=
            (*last == GPT_NO_PARTITION ? gpt_partitions_start(table) : partitions[*last].offset))
            continue;
        struct volume volume;
        uint64_t record = 0;
        ok = volume_open(&volume, disk, &partitions[i], error) &&
             (volume.kind != NTFS || ntfs_find(&volume.ntfs, SYSTEM_HIVE, &record) ||
              *volume.map.doubt);
        if (record && !*volume.map.doubt)
            *last = i;
        volume_close(&volume);
    }
    return ok;
}

bool boot_find_pinned(const struct reader *disk, const struct gpt_table *table,
                      struct pinned_windows *pinned, ffu_error *error)
{
    size_t index = GPT_NO_PARTITION;
    *pinned = (struct pinned_windows){0};
    if (table->scheme == GPT_SCHEME_MBR && !find_last_windows(disk, table, &index, error))
        return false;
    if (index == GPT_NO_PARTITION)
        return true;
    /* Tries it out, on a move that is never made. */
    struct gpt_table moved;
    patch_list unused = {0};
    struct moved_disk trial = {{table, &moved}, disk, table, NULL};
    bool ok = gpt_copy(&moved, table, error);
    if (ok)
        moved.partitions.items[index].offset += MIB;
    ok = ok && mend_volumes(&(struct mending){&trial, &unused, NULL, "", pinned}, error);
    if (*pinned->why)
        pinned->offset = table->partitions.items[index].offset;
    patches_free(&unused);
    gpt_free(&moved);
    return ok;
}
