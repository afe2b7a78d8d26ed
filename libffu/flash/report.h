/* A target's facts and plan in their public form. */
#ifndef FLASH_REPORT_H
#define FLASH_REPORT_H

#include "flash/plan.h"

/* What an ffu_target points into. */
struct report_views {
    struct partition_views old, planned;
    struct gpt_table table; /* for `planned`, as the plan's may be replaced while a pipe passes */
    uint32_t *numbers;      /* of the partitions that get files */
    ffu_copied_file *files;
    const ffu_copied_file **file_list;
};

/* `facts` must outlive the report. */
bool report_old_content(ffu_target *report, struct report_views *views,
                        const struct target_facts *facts, ffu_error *error);
bool report_plan(ffu_target *report, struct report_views *views, const struct plan *plan,
                 const struct plan_input *input, const struct manifest_store *manifest,
                 ffu_error *error);
/* Copying gives the files their hashes, and may change their paths. */
void report_refresh_files(ffu_target *report, struct report_views *views, const copy_list *copies);
void report_views_free(struct report_views *views);

#endif
