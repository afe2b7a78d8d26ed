#include "volume/system.h"

#include "volume/fsmap.h"

bool system_find(const struct reader *disk, const struct gpt_table *table, size_t *index,
                 ffu_error *error)
{
    const struct gpt_partition *partitions = table->partitions.items;
    enum system_sign best = SYSTEM_NOT_SEEN, sign;
    *index = GPT_NO_PARTITION;
    for (size_t i = 0; i < table->partitions.count; i++) {
        struct reader volume = reader_slice(disk, partitions[i].offset, partitions[i].size);
        if (!fsmap_find_system(&volume, &sign, error))
            return false;
        if (sign > best || (sign && sign == best && partitions[i].size > partitions[*index].size)) {
            best = sign;
            *index = i;
        }
    }
    return true;
}
