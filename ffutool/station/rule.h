/* The setting `target`: "auto", or conditions such as "bus:nvme, model:WDC, size:>200G". */
#ifndef FFUTOOL_STATION_RULE_H
#define FFUTOOL_STATION_RULE_H

#include "station/disks.h"

/* A zeroed one is "auto". Unless it names a bus, it is only for internal disks. */
struct rule {
    char bus[8], model[128], serial[128]; /* the last two are patterns */
    uint64_t least, most;                 /* `most` is 0 without a limit */
};

bool rule_parse(const char *text, struct rule *rule, ffu_error *error);
#define RULE_TEXT_BYTES 400
void rule_describe(const struct rule *rule, char text[RULE_TEXT_BYTES]);
/* The only disk that it means. Otherwise NULL, and `error` says why. */
const struct disk *rule_choose(const struct rule *rule, const struct disks *disks,
                               ffu_error *error);

#endif
