/*
 * libffu: capture, sign, verify and apply FFU disk images.
 *
 * <ffu/common.h> has the rules that every call follows. Stores are counted from 1.
 */
#ifndef FFU_FFU_H
#define FFU_FFU_H

#include <ffu/common.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Opening an image and looking at it ---- */

typedef struct ffu_image ffu_image;

typedef struct ffu_open_options {
    size_t size;
    const ffu_monitor *monitor;
    /* A file of certificates. The image must be signed by one, or by a code signer under one. */
    const char *trust;
    int64_t trust_time;     /* when the chain must be valid, in Unix seconds; default: now */
    unsigned stall_seconds; /* give up on a server that brings no new byte this long; default: 60 */
    /*
     * For a look at ffu_info() and ffu_store() alone. Little is fetched from a URL, and a packed
     * image's partitions come from its manifest.
     */
    bool headers_only;
} ffu_open_options;

/*
 * Checks the catalog, any signature, and all headers against the hash table. The table stays in
 * memory, and every later read is checked against it. For a split image, give the first part.
 *
 * `path` may be an http or https URL, and the image may be packed as zip, 7z, tar, xz, zstd or
 * gzip. Such an image is read once, like one on a pipe.
 */
FFU_API ffu_image *ffu_open(const char *path, const ffu_open_options *options, ffu_error *error);
/*
 * The same for an open descriptor, which stays the caller's. An image on a pipe serves one
 * ffu_verify() or ffu_apply(), and its partitions are known only afterwards.
 */
FFU_API ffu_image *ffu_open_fd(int fd, const char *name, const ffu_open_options *options,
                               ffu_error *error);
FFU_API void ffu_close(ffu_image *image);
/*
 * Takes the user, the password and the query out of a URL, in place, as the library does for its
 * own messages. False, with the text unchanged, when it is no URL.
 */
FFU_API bool ffu_hide_url_secrets(char *text);

typedef struct ffu_image_info {
    const char *id; /* the SHA-256 of the hash table, in hex; signing does not change it */
    const char *name, *description, *manifest;
    const char *version;     /* "V1", "V1 compressed" or "V2" */
    const char *compression; /* "none", "xpress" or "xpress-huffman" */
    const char *const *platform_ids;
    size_t platform_id_count;
    const char *signer; /* NULL unless a valid signature covers the hash table */
    bool trusted;       /* the signer passed ffu_open_options.trust */
    bool partial_update, optimized;
    uint32_t store_count, chunk_size, part_count;
    uint64_t file_bytes;
} ffu_image_info;

typedef struct ffu_partition {
    uint32_t number;
    const char *name;
    const char *type;      /* a GUID, or an MBR type such as "0x07" */
    const char *type_name; /* "" when unknown, as are the next two */
    const char *guid;
    const char *file_system;
    uint64_t offset, size, attributes;
    uint64_t stored_bytes; /* how much of it the image holds */
    bool extended, excluded;

    /* These are set only in an ffu_target. */
    const char *label; /* of the volume in an old partition; otherwise "" */
    bool kept;         /* the device's own content stays, but for what an update replaces */
    bool moved, grown; /* against the image */
    bool restored;     /* it is one of ffu_apply_options.partitions */
} ffu_partition;

/* Bytes of a disk. Unlike the other structs, it never grows. */
typedef struct ffu_extent {
    uint64_t offset, size;
} ffu_extent;

typedef struct ffu_store_info {
    const char *device_path; /* "" in a single-store image */
    const char *table;       /* "gpt", "mbr" or "none"; NULL when unread or damaged */
    const char *disk_guid;   /* "" without a GPT */
    const ffu_partition *const *partitions;
    size_t partition_count;
    uint32_t sector_size, block_size;
    uint64_t disk_bytes, min_target_bytes;
    uint64_t listed_bytes; /* what applying it writes */
    uint64_t block_count;  /* blocks in the payload */
    /*
     * What a rescue could not read, and stored as zeros. The extents hold all of it, and more where
     * there were too many to list, or where ffu_optimize() may have moved it.
     */
    uint64_t lost_bytes;
    const ffu_extent *lost;
    size_t lost_count;
} ffu_store_info;

/* Valid until the image is closed. ffu_store() gives NULL for a store that is not there. */
FFU_API const ffu_image_info *ffu_info(const ffu_image *image);
FFU_API const ffu_store_info *ffu_store(const ffu_image *image, uint32_t store);

/* Checked bytes of a store's disk; what is not listed reads as zeros. Safe on several threads. */
FFU_API bool ffu_read(ffu_image *image, uint32_t store, void *data, size_t length, uint64_t offset,
                      ffu_error *error);

typedef struct ffu_damage {
    uint32_t store;
    uint32_t partition; /* 0: none */
    uint64_t chunk;     /* index in the hash table */
    uint64_t file_offset;
    const char *message;
} ffu_damage;

typedef struct ffu_verify_options {
    size_t size;
    const ffu_monitor *monitor;
    unsigned threads;
    void (*damaged)(void *context, const ffu_damage *damage); /* gets the monitor's context */
} ffu_verify_options;

/* Checks every hash, and each store's partition table. */
FFU_API bool ffu_verify(ffu_image *image, const ffu_verify_options *options, ffu_error *error);

typedef struct ffu_extract_options {
    size_t size;
    const ffu_monitor *monitor;
    uint32_t store;        /* needed when there are several */
    const char *partition; /* a number or a name; default: the whole disk */
    const char *format;    /* "raw" (the default), "simg", "vhdx", "vhd", "qcow2" or "vmdk" */
    unsigned threads;
    bool replace;
} ffu_extract_options;

/* The output appears whole or not at all. "-" is standard output. */
FFU_API bool ffu_extract(ffu_image *image, const char *output, const ffu_extract_options *options,
                         ffu_error *error);

/* ---- Making an image ---- */

typedef struct ffu_signer ffu_signer;

typedef struct ffu_signer_options {
    size_t size;
    const ffu_monitor *monitor;
    /* Files (PEM, DER, PKCS#12) or provider URIs. `certificate` may hold the whole chain. */
    const char *key, *certificate;
    /* Called at most once. Writes NUL-terminated text, or returns false. */
    bool (*passphrase)(void *context, char *text, size_t size);
    void *context;
} ffu_signer_options;

FFU_API ffu_signer *ffu_signer_load(const ffu_signer_options *options, ffu_error *error);
FFU_API void ffu_signer_free(ffu_signer *signer);

typedef enum ffu_compression {
    FFU_COMPRESS_NONE = 0,
    FFU_COMPRESS_XPRESS = 1,
    FFU_COMPRESS_XPRESS_MAX = 2,
} ffu_compression;

/* For every call that writes an image. The image appears whole, read back, or not at all. */
typedef enum ffu_form {
    FFU_FORM_DEFAULT = 0, /* as Microsoft's phone and IoT tools write it: the table last */
    FFU_FORM_DISM = 1,    /* one disk, in its own order, with each block stored for one place */
} ffu_form;

typedef struct ffu_write_options {
    size_t size;
    const ffu_monitor *monitor;
    const char *name, *description;
    const char *const *platform_ids; /* ends with NULL; default: "*", any device */
    const ffu_signer *signer;
    const int64_t *time; /* the catalog's date, in Unix seconds; default: now */
    uint64_t split_size; /* writes x.sfu, x2.sfu, ... of at most this many bytes */
    ffu_compression compression;
    unsigned threads;
    bool no_dedup;
    bool replace;
    char padding[6];     /* is ignored */
    const char *scratch; /* a folder for large working files; default: beside the output */
    ffu_form form;
} ffu_write_options;

/* For every call that reads disks: block devices, disk files of any known form, or FFUs. */
typedef struct ffu_source_options {
    size_t size;
    const char *format;         /* default: told by content */
    const char *const *exclude; /* partitions to leave out, by number or name; ends with NULL */
    const char *const *device_paths; /* one for each store; ends with NULL */
    uint32_t sector_size;
    bool all_blocks;      /* keep free clusters and unpartitioned space */
    bool follow_backing;  /* let a virtual disk refer to other files */
    char padding[2];      /* is ignored */
    bool keep_page_files; /* store what is in Windows' page files and in Linux swap */
    /*
     * Only for ffu_capture(): store zeros for bad sectors that are in use, and do not fail. The new
     * image's `lost_bytes` tell whether there were any.
     */
    bool rescue;
} ffu_source_options;

/* Each source becomes a store. `sources` ends with NULL. */
FFU_API bool ffu_capture(const char *const *sources, const char *output,
                         const ffu_source_options *source_options,
                         const ffu_write_options *write_options, ffu_error *error);

/* ---- Making an image from others ---- */

/* A partial update: the blocks in which `changed` differs from `base`. Each is a disk or an FFU. */
FFU_API bool ffu_diff(const char *base, const char *changed, const char *output,
                      const ffu_source_options *source_options,
                      const ffu_write_options *write_options, ffu_error *error);
/*
 * Shrinks a partition's NTFS or ext file system, so that the image fits smaller disks and grows
 * again when it is applied. `partition` is a number or a name; NULL is the largest data partition.
 */
FFU_API bool ffu_optimize(ffu_image *image, const char *partition, const char *output,
                          const ffu_write_options *options, ffu_error *error);

/*
 * These two verify the image, and copy it with another catalog; `output` may be the image itself.
 * Of the options, they use `monitor`, `signer`, `time`, `split_size`, `threads` and `replace`.
 */
FFU_API bool ffu_sign(ffu_image *image, const char *output, const ffu_write_options *options,
                      ffu_error *error);
FFU_API bool ffu_catalog_import(ffu_image *image, const char *catalog, const char *output,
                                const ffu_write_options *options, ffu_error *error);
/* The same, but it keeps the catalog, and needs `split_size`. */
FFU_API bool ffu_split(ffu_image *image, const char *output, const ffu_write_options *options,
                       ffu_error *error);
/* Verifies the image, and writes a catalog for its hash table, for another tool to sign. */
FFU_API bool ffu_catalog_export(ffu_image *image, const char *output,
                                const ffu_write_options *options, ffu_error *error);

typedef struct ffu_build_options {
    size_t size;
    const char *layout, *platform; /* the paths of DeviceLayout.xml and OEMDevicePlatform.xml */
    /* Partitions by name, and the file that holds each one's content. Both end with NULL. */
    const char *const *partitions, *const *files;
} ffu_build_options;

/*
 * A partition without a file is formatted by the system's mkfs if the layout gives it a file
 * system, and otherwise left out. Of `source_options`, only `format`, `all_blocks` and
 * `follow_backing` may be set. Platform ids in `write_options` replace the platform file's.
 */
FFU_API bool ffu_build(const ffu_build_options *build_options, const char *output,
                       const ffu_source_options *source_options,
                       const ffu_write_options *write_options, ffu_error *error);

/* ---- Changing an image ---- */

/*
 * A place in an image is "PART:/PATH". PART is a partition's number or name, or "os" for the one
 * that holds Windows or Linux. Both lists end with NULL, and either may be NULL.
 */
typedef struct ffu_edit_options {
    size_t size;
    const char *const *copies;    /* "FILE=PART:/PATH"; FILE may be a folder */
    const char *const *deletions; /* "PART:/PATH"; they come first */
} ffu_edit_options;

/*
 * Changes files in NTFS, FAT and ext volumes, and writes a new image; `output` may be the image
 * itself. It takes root. The new image has the old one's form, compression and texts, where
 * `write_options` leave them unset.
 */
FFU_API bool ffu_edit(ffu_image *image, const ffu_edit_options *edit_options, const char *output,
                      const ffu_write_options *write_options, ffu_error *error);

/* It never grows. */
typedef struct ffu_volume {
    uint32_t store;
    uint32_t partition; /* 0: all of a disk without a table */
    uint64_t offset, size;
    char file_system[32]; /* "ntfs", "fat32", "ext4", ...; "" when unknown */
} ffu_volume;

/* `partition` is a PART, and NULL is "os". `to_change` refuses what ffu_edit() would refuse. */
FFU_API bool ffu_find_volume(ffu_image *image, const char *partition, bool to_change,
                             ffu_volume *volume, ffu_error *error);

/* An image's disks with changes laid over them. The changes are in a file of their own. */
typedef struct ffu_overlay ffu_overlay;

/*
 * Makes the file at `path`, or takes up the changes that it holds, and keeps others from opening
 * it. After a crash, it holds every write up to some point, and all that were flushed. The image
 * must stay open until the overlay is closed. To discard the changes, remove the file.
 */
FFU_API ffu_overlay *ffu_overlay_open(ffu_image *image, const char *path, ffu_error *error);
FFU_API void ffu_overlay_close(ffu_overlay *overlay);
/*
 * These four are safe on several threads. A write must lie within one partition that the image
 * holds, or on a disk without a table.
 */
FFU_API bool ffu_overlay_read(ffu_overlay *overlay, uint32_t store, void *data, size_t length,
                              uint64_t offset, ffu_error *error);
FFU_API bool ffu_overlay_write(ffu_overlay *overlay, uint32_t store, const void *data,
                               size_t length, uint64_t offset, ffu_error *error);
FFU_API bool ffu_overlay_flush(ffu_overlay *overlay, ffu_error *error);
FFU_API uint64_t ffu_overlay_changed_bytes(ffu_overlay *overlay);
/*
 * Runs the checker of each changed NTFS, FAT or ext volume, which takes root, and writes a new
 * image as ffu_edit() does. The overlay's file stays, and belongs to the old image.
 */
FFU_API bool ffu_overlay_commit(ffu_overlay *overlay, const char *output,
                                const ffu_write_options *options, ffu_error *error);

/* ---- Disks ---- */

typedef enum ffu_disk_place {
    FFU_DISK_OTHER = 0,    /* a file, a loop device, a RAID set, a DVD, an eMMC's boot area, ... */
    FFU_DISK_INTERNAL = 1, /* built into the machine */
    FFU_DISK_EXTERNAL = 2, /* plugged in: USB, Thunderbolt, a memory card */
} ffu_disk_place;

typedef struct ffu_disk {
    const char *path;
    const char *model, *serial; /* "" when unknown */
    const char *in_use;         /* why it cannot be written, or NULL */
    uint64_t size;
    uint32_t sector_size;
    bool read_only, removable;

    const char *bus;  /* "nvme", "sata", "scsi", "usb", "emmc", "sd", "virtio", "loop" or "" */
    const char *port; /* of a USB disk, such as "2-1.4", which stays with the socket; or "" */
    /* Is new for each disk that is plugged in and each card that is changed; 0 when unknown. */
    uint64_t sequence;
    ffu_disk_place place;
} ffu_disk;

/* Calls `found` for each whole disk, in name order. Opens none of them. */
FFU_API bool ffu_list_disks(void (*found)(void *context, const ffu_disk *disk), void *context,
                            ffu_error *error);

/* ---- This machine ---- */

/* It never grows. A text is "" when the firmware does not tell it, or tells only root. */
typedef struct ffu_machine {
    char manufacturer[128], family[128], product[128], version[128], serial[128];
    bool has_uefi; /* it was started by UEFI, whose boot entries can be changed */
} ffu_machine;

FFU_API void ffu_describe_machine(ffu_machine *machine);

typedef enum ffu_platform_fit {
    FFU_PLATFORM_OTHER = 0,
    FFU_PLATFORM_ANY = 1,   /* the image is for every device */
    FFU_PLATFORM_NAMED = 2, /* one of its ids is this device's */
} ffu_platform_fit;

/* `platform_id` is as in ffu_apply_options. A machine without an id is named by no image. */
FFU_API ffu_platform_fit ffu_match_platform(const ffu_image *image, const char *platform_id);

/*
 * Posts JSON text to an http or https URL, with the proxies and certificates that a download has.
 * It tries again for half a minute while the server cannot be reached, so a record may arrive
 * twice.
 */
FFU_API bool ffu_post_record(const char *url, const char *json, const ffu_monitor *monitor,
                             ffu_error *error);

/* ---- Applying and comparing ---- */

/* A file that one of ffu_apply_options.copies puts onto a target. */
typedef struct ffu_copied_file {
    const char *source;
    const char *path;   /* within its volume */
    uint32_t partition; /* as the target counts */
    uint64_t size;
    const char *sha256; /* in hex; NULL until it is copied */
} ffu_copied_file;

/* One target's plan, and afterwards its result. Valid only during the callback. */
typedef struct ffu_target {
    const ffu_disk *disk;
    const ffu_error *error; /* NULL while all is well */
    uint32_t store;
    bool is_new; /* a file that will be created */
    /* What is on it now. It is lost, but for the partitions that are `kept`. */
    const ffu_partition *const *old_partitions;
    size_t old_partition_count;

    uint64_t planned_bytes;
    uint64_t unused_bytes;    /* behind the last partition */
    uint32_t grown_partition; /* 0: none */
    uint64_t grown_size;

    bool touched; /* something has been written */
    bool prechecked, read_back, file_system_grown;
    uint64_t written_bytes;
    uint64_t uncompared_bytes; /* ffu_compare(): a grown file system */
    uint64_t first_bad_offset; /* UINT64_MAX unless the content differs */
    double seconds;

    /* A file system or RAID member that covers all of it now, and its label; "" without one. */
    const char *old_volume, *old_label;
    /* What it gets. None when a pipe's manifest does not tell. */
    const ffu_partition *const *partitions;
    size_t partition_count;
    /* No table, no signature, and zeros at both ends. If all are, the image is not checked ahead.
     */
    bool was_blank;
    const ffu_copied_file *const *files;
    size_t file_count;
    const char
        *boot_entry; /* such as "Boot0003: \EFI\BOOT\BOOTX64.EFI"; NULL unless one was made */
} ffu_target;

typedef struct ffu_apply_options {
    size_t size;
    const ffu_monitor *monitor;
    /*
     * Both get the monitor's context. `confirm` comes when every target is held and planned, and
     * before the image's content is checked; false refuses.
     */
    bool (*confirm)(void *context, const ffu_target *const *targets, size_t count);
    void (*finished)(void *context, const ffu_target *target); /* once for each target */
    /* Each target's store; needed when there are several. Stores not named are left out. */
    const uint32_t *stores;
    const char *platform_id; /* refuse an image for other devices; "auto" asks SMBIOS */
    const char *grow;        /* a partition's number or name, or "" to let the library choose */
    unsigned threads;
    unsigned stall_seconds; /* drop a target that is silent this long; default: 60 */
    bool dry_run, no_precheck, no_readback;
    bool erase;      /* zero all that the image does not list, the device's own partitions too */
    bool skip_same;  /* write only what differs */
    char padding[3]; /* is ignored */
    bool no_grow;    /* leave an optimized image's partition as small as it is */
    /*
     * Numbers or names in the image, or "os"; ends with NULL. Only these are written, into the
     * partitions that the target has for them, and `erase` and `grow` act only within those.
     * Whatever goes wrong, each is as it was, or has no volume's signature, or is whole; but a
     * crash while a file system grows or gets `copies` may leave that unfinished.
     */
    const char *const *partitions;
    /*
     * Files for each target, as in ffu_edit_options, and copied before the table is written. In
     * FILE, "{serial}" stands for the target's serial number. It takes root.
     */
    const char *const *copies;
    /*
     * After the table, put an entry for the disk's loader first in this machine's UEFI. If that
     * fails, the call fails, though the disk is whole. An image without a loader gets a warning.
     */
    bool boot_entry;
} ffu_apply_options;

/*
 * Writes the image to each block device or file in `targets`, which ends with NULL. Whatever goes
 * wrong, a target is as it was, or lacks the final partition table, or holds the whole image.
 * What the image leaves to the device is kept, or the target is refused.
 * Targets of one store fail apart; targets of different stores are one device, and fail together.
 * A target that was dropped for stalling stays held, by a thread, until the device answers.
 */
FFU_API bool ffu_apply(ffu_image *image, const char *const *targets,
                       const ffu_apply_options *options, ffu_error *error);
/* Reads each target past the page cache. Of the options, it uses `monitor`, `finished`, `stores`,
 * `partitions` and `threads`. */
FFU_API bool ffu_compare(ffu_image *image, const char *const *targets,
                         const ffu_apply_options *options, ffu_error *error);

#ifdef __cplusplus
}
#endif
#endif
