#include "firmware_target.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    return fuzz_reader(FFU_FIRMWARE_UF2, data, size);
}
