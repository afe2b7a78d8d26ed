/* ext2, ext3 and ext4, through libext2fs, which knows the groups that have no bitmap yet. */
#include "volume/scan.h"

/* Fields that are needed before libext2fs has the volume, or without it. */
enum {
    SUPER_AT = 1024,
    BLOCKS_AT = SUPER_AT + 4,
    RESERVED_BLOCKS_AT = SUPER_AT + 8,
    LOG_BLOCK_SIZE_AT = SUPER_AT + 24,
    BLOCKS_PER_GROUP_AT = SUPER_AT + 32,
    MAGIC_AT = SUPER_AT + 56,
    STATE_AT = SUPER_AT + 58,
    COMPAT_AT = SUPER_AT + 92,
    INCOMPAT_AT = SUPER_AT + 96,
    RO_COMPAT_AT = SUPER_AT + 100,
    DESCRIPTOR_SIZE_AT = SUPER_AT + 254,
    BLOCKS_HIGH_AT = SUPER_AT + 336,

    MAX_LOG_BLOCK_SIZE = 6,
    STATE_ERRORS = 0x02,
    COMPAT_JOURNAL = 0x04,
    INCOMPAT_OF_EXT3 = 0x1E,
    INCOMPAT_64BIT = 0x80,
    RO_COMPAT_OF_EXT3 = 0x07,
    RO_COMPAT_BIGALLOC = 0x200,
};

bool is_ext(const uint8_t *head)
{
    return get_le16(head + MAGIC_AT) == 0xEF53 &&
           get_le32(head + LOG_BLOCK_SIZE_AT) <= MAX_LOG_BLOCK_SIZE;
}

static const char *generation(const uint8_t *head)
{
    if (get_le32(head + INCOMPAT_AT) & ~(uint32_t)INCOMPAT_OF_EXT3 ||
        get_le32(head + RO_COMPAT_AT) & ~(uint32_t)RO_COMPAT_OF_EXT3)
        return "ext4";
    return get_le32(head + COMPAT_AT) & COMPAT_JOURNAL ? "ext3" : "ext2";
}

static bool is_64bit(const uint8_t *head)
{
    return get_le32(head + INCOMPAT_AT) & INCOMPAT_64BIT;
}

/* resize2fs wants the descriptors of all groups to fit into one group, behind the superblock. */
static uint64_t max_size(const uint8_t *head)
{
    uint64_t block = KIB << get_le32(head + LOG_BLOCK_SIZE_AT);
    uint64_t per_group = min_u64(get_le32(head + BLOCKS_PER_GROUP_AT), UINT16_MAX);
    uint64_t descriptor = is_64bit(head) ? get_le16(head + DESCRIPTOR_SIZE_AT) : 0;
    uint64_t groups = (max_u64(per_group, 2) - 2) * (block / max_u64(descriptor, 32));
    return min_u64(groups * per_group, is_64bit(head) ? UINT64_MAX : UINT32_MAX) * block;
}

static uint64_t block_count(const uint8_t *head)
{
    uint64_t high = is_64bit(head) ? get_le32(head + BLOCKS_HIGH_AT) : 0;
    return high << 32 | get_le32(head + BLOCKS_AT);
}

static bool describe(struct scan *scan)
{
    const uint8_t *head = scan->head;
    scan_set_type(scan, generation(head));
    scan->map->max_size = max_size(head);
    scan->map->cluster_bytes = KIB << get_le32(head + LOG_BLOCK_SIZE_AT);
    /* fuse2fs keeps root's reserve even from root, and a tenth where there is none. */
    uint64_t reserved = get_le32(head + RESERVED_BLOCKS_AT);
    scan->map->reserved_bytes =
        (reserved ? reserved : block_count(head) / 10) * scan->map->cluster_bytes;
    scan->map->has_fixed_size = get_le32(head + RO_COMPAT_AT) & RO_COMPAT_BIGALLOC;
    scan->map->has_errors = get_le16(head + STATE_AT) & STATE_ERRORS;
    return scan_check_size(scan, block_count(head), KIB << get_le32(head + LOG_BLOCK_SIZE_AT));
}

#ifdef HAVE_EXT2FS

#define HAVE_SYS_TYPES_H 1 /* has libext2fs's header include what it needs */

#include <errno.h>
#include <ext2fs/ext2fs.h>
#include <stdio.h>

/* libext2fs loads them all. This is enough for 256 TiB in the usual layout. */
#define MAX_DESCRIPTOR_BYTES (128 * MIB)
/* Half of the memory that a capture may take. */
#define BITMAP_BYTES (32 * MIB)
#define USED_BYTES_PER_BITMAP_BYTE 2048
/* Ends a list that runs in circles. */
#define MAX_BAD_BLOCKS (1U << 20)

struct volume_io {
    struct struct_io_manager manager;
    struct struct_io_channel channel;
    struct scan *scan;
    bool failed;     /* the scan then holds the reason */
    uint32_t listed; /* bad blocks */
};

/* A manager is given nothing but a name, so the name is the address of its state. */
static errcode_t open_channel(const char *name, int flags, io_channel *channel)
{
    (void)flags;
    void *address;
    if (sscanf(name, "%p", &address) != 1)
        return EXT2_ET_BAD_DEVICE_NAME;
    struct volume_io *io = address;
    io->channel = (struct struct_io_channel){.magic = EXT2_ET_MAGIC_IO_CHANNEL,
                                             .manager = &io->manager,
                                             .block_size = 1024,
                                             .refcount = 1,
                                             .private_data = io};
    *channel = &io->channel;
    return 0;
}

static errcode_t do_nothing(io_channel channel)
{
    (void)channel;
    return 0;
}

static errcode_t set_block_size(io_channel channel, int size)
{
    channel->block_size = size;
    return 0;
}

/* A negative count is in bytes. */
static errcode_t read_blocks64(io_channel channel, unsigned long long block, int count, void *data)
{
    struct volume_io *io = channel->private_data;
    size_t block_bytes = (size_t)channel->block_size;
    size_t length = count < 0 ? (size_t)(-(int64_t)count) : (size_t)count * block_bytes;
    uint64_t offset = min_u64(block, UINT64_MAX / block_bytes) * block_bytes;
    io->failed = io->failed || !scan_read(io->scan, data, length, offset);
    return io->failed ? EXT2_ET_SHORT_READ : 0;
}

static errcode_t read_blocks(io_channel channel, unsigned long block, int count, void *data)
{
    return read_blocks64(channel, block, count, data);
}

static bool check_result(struct volume_io *io, errcode_t result, const char *part)
{
    if (io->failed)
        return false;
    if (result == EXT2_ET_NO_MEMORY || result == ENOMEM)
        return fail_memory(io->scan->error);
    if (result == EXT2_ET_UNSUPP_FEATURE || result == EXT2_ET_REV_TOO_HIGH)
        return doubt(io->scan, "it has features that this libext2fs does not know");
    return result == 0 || doubt(io->scan, "its %s is damaged; run e2fsck", part);
}

/* Bounds what libext2fs will allocate. */
static bool check_geometry(struct scan *scan)
{
    const uint8_t *head = scan->head;
    uint64_t blocks = block_count(head), per_group = get_le32(head + BLOCKS_PER_GROUP_AT);
    uint64_t descriptor = is_64bit(head) ? get_le16(head + DESCRIPTOR_SIZE_AT) : EXT2_MIN_DESC_SIZE;
    return (per_group && is_power_of_two(descriptor) &&
            blocks / per_group <= MAX_DESCRIPTOR_BYTES / descriptor) ||
           doubt(scan, "its superblock is damaged; run e2fsck");
}

static bool check_clean(struct volume_io *io, ext2_filsys fs)
{
    struct ext2_super_block *super = fs->super;
    if (ext2fs_has_feature_journal_needs_recovery(super))
        return doubt(io->scan, "its journal needs recovery; run e2fsck");
    if (!(super->s_state & EXT2_VALID_FS) || super->s_state & EXT2_ERROR_FS)
        return doubt(io->scan, "it has errors or was not unmounted cleanly; run e2fsck");
    if (super->s_feature_ro_compat & ~(uint32_t)EXT2_LIB_FEATURE_RO_COMPAT_SUPP)
        return check_result(io, EXT2_ET_UNSUPP_FEATURE, "");
    errcode_t result = 0;
    for (dgrp_t group = 0; !result && group < fs->group_desc_count; group++)
        result = ext2fs_group_desc_csum_verify(fs, group) ? 0 : EXT2_ET_BAD_CRC;
    return check_result(io, result ? result : ext2fs_check_desc(fs), "group table");
}

/*
 * libext2fs holds the bitmap as a tree, which grows with each used run, or as an array, which grows
 * with the volume. So the tree is only for a volume that is huge and nearly empty.
 */
static errcode_t read_bitmap(ext2_filsys fs)
{
    uint64_t count = ext2fs_blocks_count(fs->super);
    uint64_t used = count - min_u64(count, ext2fs_free_blocks_count(fs->super));
    uint64_t array_bytes = (count >> fs->cluster_ratio_bits) / 8;
    if (array_bytes <= BITMAP_BYTES + used * fs->blocksize / USED_BYTES_PER_BITMAP_BYTE)
        fs->default_bitmap_type = EXT2FS_BMAP64_BITARRAY;
    return ext2fs_read_block_bitmap(fs);
}

static bool keep_used_blocks(struct scan *scan, ext2_filsys fs)
{
    const blk64_t count = ext2fs_blocks_count(fs->super);
    blk64_t at = fs->super->s_first_data_block, free_clusters = 0;
    if (!scan_keep(scan, 0, at * fs->blocksize))
        return false;
    while (at < count) {
        blk64_t start, end;
        if (ext2fs_find_first_set_block_bitmap2(fs->block_map, at, count - 1, &start) != 0)
            start = count;
        if (start == count ||
            ext2fs_find_first_zero_block_bitmap2(fs->block_map, start, count - 1, &end) != 0)
            end = count;
        if (!scan_keep(scan, start * fs->blocksize, end * fs->blocksize))
            return false;
        free_clusters += divide_up(start - at, UINT64_C(1) << fs->cluster_ratio_bits);
        at = end;
    }
    /* The groups' own counts are a second witness, where bitmaps have no checksums. */
    for (dgrp_t group = 0; group < fs->group_desc_count; group++)
        free_clusters -= ext2fs_bg_free_blocks_count(fs, group);
    if (free_clusters != 0)
        return doubt(scan, "its bitmaps and its counts of free blocks differ; run e2fsck");
    return scan_keep(scan, count * fs->blocksize, scan->volume->size) &&
           scan_note_vital(scan, SUPER_AT, SUPERBLOCK_SIZE);
}

static bool map_blocks(struct volume_io *io, ext2_filsys fs)
{
    return check_clean(io, fs) && check_result(io, read_bitmap(fs), "block bitmap") &&
           keep_used_blocks(io->scan, fs);
}

static int note_bad_block(ext2_filsys fs, blk64_t *block, e2_blkcnt_t index, blk64_t parent,
                          int parent_offset, void *context)
{
    (void)index, (void)parent, (void)parent_offset;
    struct volume_io *io = context;
    if (*block >= ext2fs_blocks_count(fs->super) || ++io->listed > MAX_BAD_BLOCKS)
        io->failed = !doubt(io->scan, "its list of bad blocks is damaged; run e2fsck");
    else
        io->failed = !scan_note_retired(io->scan, *block * fs->blocksize, fs->blocksize);
    return io->failed ? BLOCK_ABORT : 0;
}

static bool list_bad_blocks(struct volume_io *io, ext2_filsys fs)
{
    const int flags = BLOCK_FLAG_READ_ONLY | BLOCK_FLAG_DATA_ONLY;
    return check_result(io,
                        ext2fs_block_iterate3(fs, EXT2_BAD_INO, flags, NULL, note_bad_block, io),
                        "list of bad blocks");
}

static bool with_volume(struct scan *scan, bool (*work)(struct volume_io *io, ext2_filsys fs))
{
    struct volume_io io = {.scan = scan,
                           .manager = {.magic = EXT2_ET_MAGIC_IO_MANAGER,
                                       .name = "libffu",
                                       .open = open_channel,
                                       .close = do_nothing,
                                       .flush = do_nothing,
                                       .set_blksize = set_block_size,
                                       .read_blk = read_blocks,
                                       .read_blk64 = read_blocks64}};
    char name[32];
    snprintf(name, sizeof name, "%p", (void *)&io);
    ext2_filsys fs = NULL;
    const int flags = EXT2_FLAG_64BITS | EXT2_FLAG_SKIP_MMP;
    bool ok = describe(scan) && check_geometry(scan) &&
              check_result(&io, ext2fs_open(name, flags, 0, 0, &io.manager, &fs), "superblock") &&
              work(&io, fs);
    if (fs)
        ext2fs_free(fs);
    return ok;
}

bool map_ext(struct scan *scan)
{
    return with_volume(scan, map_blocks);
}

bool list_retired_ext(struct scan *scan)
{
    return with_volume(scan, list_bad_blocks);
}

static bool has_etc(struct volume_io *io, ext2_filsys fs)
{
    ext2_ino_t folder;
    return check_result(io, ext2fs_lookup(fs, EXT2_ROOT_INO, "etc", 3, NULL, &folder), "/etc");
}

/* That it is missing counts as a doubt. */
bool find_linux(struct scan *scan, bool *found)
{
    return *found = with_volume(scan, has_etc);
}

#else

bool find_linux(struct scan *scan, bool *found)
{
    return *found = map_ext(scan);
}

bool list_retired_ext(struct scan *scan)
{
    return map_ext(scan);
}

bool map_ext(struct scan *scan)
{
    return describe(scan) && doubt(scan, "this ffutool was built without libext2fs");
}

#endif
