/* A UEFI program that prints a marker, to show that the firmware found it on the disk. */
#include <stdint.h>
#include <uchar.h>

#define EFIAPI __attribute__((ms_abi))

struct text_output {
    void *reset;
    uintptr_t(EFIAPI *print)(struct text_output *self, const char16_t *text);
};

struct system_table {
    uint8_t header[24];
    void *vendor;
    uintptr_t revision;
    void *input_handle, *input, *output_handle;
    struct text_output *output;
};

EFIAPI uintptr_t efi_main(void *image, const struct system_table *system);

EFIAPI uintptr_t efi_main(void *image, const struct system_table *system)
{
    (void)image;
    return system->output->print(system->output, u"BOOTED-FROM-THE-APPLIED-DISK\r\n");
}
