#include <ffu/common.h>

const char *ffu_version(void)
{
    return FFU_VERSION;
}
