#include "firmware_target.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    return fuzz_records(FFU_FIRMWARE_HEX, data, size);
}
