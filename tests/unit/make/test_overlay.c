#include "../random.h"
#include "base/bytes.h"
#include "make/edit/overlay.h"
#include "os/file.h"

#include <criterion/criterion.h>
#include <stdio.h>
#include <unistd.h>

/* No multiple of a page or a block. */
#define DISK_BYTES (3 * MIB + 1536)
#define WRITES 60

static ffu_error error;
static ffu_image *image;
static struct file *log_file;
static uint8_t original[DISK_BYTES], model[DISK_BYTES], found[DISK_BYTES];

static void make_image(void)
{
    char folder[] = "/tmp/ffutool-unit-XXXXXX", source[PATH_BYTES], output[PATH_BYTES];
    uint64_t seed = 7;
    for (size_t i = 512; i < DISK_BYTES; i++)
        original[i] = (uint8_t)random_next(&seed);
    struct file *disk = file_in_memory("disk", &error);
    cr_assert(disk && file_write_at(disk, original, DISK_BYTES, 0, &error) && mkdtemp(folder));
    file_own_path(disk, source);
    snprintf(output, sizeof output, "%s/x.ffu", folder);
    cr_assert(ffu_capture((const char *[]){source, NULL}, output, NULL, NULL, &error), "%s",
              error.message);
    image = ffu_open(output, NULL, &error);
    log_file = file_in_memory("changes", &error);
    cr_assert(image && log_file && unlink(output) == 0 && rmdir(folder) == 0);
    file_close(disk);
}

static void close_image(void)
{
    ffu_close(image);
    file_close(log_file);
}

TestSuite(overlay, .init = make_image, .fini = close_image);

/* Write number `number`, into the model, and into the overlay if there is one. */
static void make_write(ffu_overlay *overlay, uint64_t number)
{
    uint64_t seed = number + 1;
    size_t length = 1 + (size_t)(random_next(&seed) % (number % 9 ? 9000 : 2 * MIB));
    size_t offset =
        number % 7 ? (size_t)(random_next(&seed) % (DISK_BYTES - length)) : DISK_BYTES - length;
    for (size_t i = 0; i < length; i++)
        model[offset + i] = number % 4 ? (uint8_t)random_next(&seed) : 0;
    cr_assert(!overlay || ffu_overlay_write(overlay, 1, model + offset, length, offset, &error));
}

static void assert_as_model(ffu_overlay *overlay)
{
    cr_assert(overlay, "%s", error.message);
    for (size_t at = 0, step; at < DISK_BYTES; at += step) {
        step = (size_t)min_u64(DISK_BYTES - at, 100003);
        cr_assert(ffu_overlay_read(overlay, 1, found + at, step, at, &error));
    }
    cr_assert(memcmp(found, model, DISK_BYTES) == 0);
}

Test(overlay, a_torn_file_gives_the_writes_up_to_the_tear)
{
    uint64_t ends[WRITES];
    ffu_overlay *overlay = overlay_open(image, log_file, &error);
    memcpy(model, original, DISK_BYTES);
    for (uint64_t number = 0; number < WRITES; number++) {
        make_write(overlay, number);
        assert_as_model(overlay);
        ends[number] = file_length(log_file);
    }
    ffu_overlay_close(overlay);
    /* The longer writes take two records. */
    for (uint64_t torn = WRITES - 1; torn < WRITES; torn -= 9) {
        cr_assert(file_set_length(log_file, ends[torn] - 1 - torn % 30, &error));
        memcpy(model, original, DISK_BYTES);
        for (uint64_t number = 0; number < torn; number++)
            make_write(NULL, number);
        overlay = overlay_open(image, log_file, &error);
        assert_as_model(overlay);
        cr_assert_eq(file_length(log_file), ends[torn - 1]);
        ffu_overlay_close(overlay);
    }
}

Test(overlay, damage_to_what_was_flushed_is_never_passed_over)
{
    ffu_overlay *overlay = overlay_open(image, log_file, &error);
    cr_assert(ffu_overlay_write(overlay, 1, "data", 4, 5000, &error) &&
              ffu_overlay_flush(overlay, &error));
    cr_assert_eq(ffu_overlay_changed_bytes(overlay), 4);
    ffu_overlay_close(overlay);
    for (uint64_t at = 0; at < file_length(log_file); at += at < 200 ? 1 : 333) {
        uint8_t byte;
        cr_assert(file_read_at(log_file, &byte, 1, at, &error) &&
                  file_write_at(log_file, &(uint8_t){byte ^ 0x80}, 1, at, &error));
        overlay = overlay_open(image, log_file, &error);
        bool is_flushed_length = at >= 8 && at < 16;
        cr_assert(!overlay || is_flushed_length, "byte %zu", (size_t)at);
        ffu_overlay_close(overlay);
        cr_assert(file_write_at(log_file, &byte, 1, at, &error));
    }
}
