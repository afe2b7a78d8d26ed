/* Just enough of NTFS to read an attribute of a file, given its path or its MFT record. */
#ifndef VOLUME_NTFS_FILE_H
#define VOLUME_NTFS_FILE_H

#include "volume/stream.h"

#define RECORD_NUMBER(reference) ((reference)&UINT64_C(0xFFFFFFFFFFFF))

enum {
    NTFS_MAX_RECORD_BYTES = 4096,
    NTFS_FIXUP_STRIDE = 512,
    NTFS_MAX_PAGE_BYTES = 64 * KIB, /* of the log or of an index */
};

enum ntfs_attribute {
    NTFS_ATTRIBUTE_LIST = 0x20,
    NTFS_VOLUME_INFORMATION = 0x70,
    NTFS_DATA = 0x80,
    NTFS_INDEX_ROOT = 0x90,
    NTFS_INDEX_ALLOCATION = 0xA0,
    NTFS_BAD_DATA = 0x10000 | NTFS_DATA, /* no type of its own: the data that is named $Bad */
};

struct ntfs {
    struct scan *scan;
    uint32_t cluster_bytes, record_bytes;
    uint64_t clusters;
    struct stream mft;
};

/* Fills in all but `scan`, whose head must have been read. Close `mft` in any case. */
bool ntfs_load(struct ntfs *ntfs);
bool ntfs_load_mft(struct ntfs *ntfs, uint64_t first_cluster);
/* Loads the unnamed attribute of that type or, for the two index types, the one named $I30. */
bool ntfs_open(struct ntfs *ntfs, uint64_t file, enum ntfs_attribute type, struct stream *stream);
/* Its first bytes, as many as it has and as there is room for. */
bool ntfs_read_start(struct ntfs *ntfs, uint64_t file, enum ntfs_attribute type, void *data,
                     size_t room, size_t *length);
/* By an ASCII path with backslashes, from the root and in any letter case. A folder's ends with
 * one. *file is 0 if none. */
bool ntfs_find(struct ntfs *ntfs, const char *path, uint64_t *file);
/* The file's first record, with its fix-ups undone, and where in it that attribute lies. */
bool ntfs_locate(struct ntfs *ntfs, uint64_t file, enum ntfs_attribute type, uint8_t *record,
                 size_t *attribute_at);
/* Gives an attribute a new value, which must fit in the record or the clusters that it has. */
bool ntfs_replace(struct ntfs *ntfs, uint64_t file, enum ntfs_attribute type, const uint8_t *value,
                  size_t length, struct edits *edits);
/* Takes a record whose fix-ups are undone, and redoes them. */
bool ntfs_store_record(struct ntfs *ntfs, uint64_t file, uint8_t *record, struct edits *edits);

bool ntfs_is_page_size(uint64_t bytes);
/* Restores the end of each 512 bytes of a record. False if it is torn or malformed. */
bool ntfs_undo_fixups(uint8_t *record, size_t size);

/* Doubts a volume that Windows has not finished with, or that has shadow copies. */
bool ntfs_check_clean(struct ntfs *ntfs);
/* Of a clean volume. */
bool ntfs_note_page_files(struct ntfs *ntfs);

#endif
