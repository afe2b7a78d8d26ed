/* The steps of plan_make(), in their order. */
#ifndef FLASH_PLAN_STEPS_H
#define FLASH_PLAN_STEPS_H

#include "flash/plan.h"

/* growth.c: where the partitions go, and whether a file system is resized. */
bool plan_growth(struct plan *plan, const struct plan_input *input, ffu_error *error);
/* device_data.c: refuses a table that would cut off or orphan what the image leaves to the device.
 */
bool plan_check_device_data(const struct plan *plan, const struct plan_input *input,
                            ffu_error *error);
/* lay_out.c: the table's bytes, and where the image's go. */
bool plan_lay_out(struct plan *plan, const struct plan_input *input, ffu_error *error);
/* device_data.c: what is kept of the rest, and what is zeroed. */
bool plan_settle_the_rest(struct plan *plan, const struct plan_input *input, ffu_error *error);

/* restore.c: in place of all those, where only some partitions are restored. */
bool plan_restore(struct plan *plan, const struct plan_input *input, ffu_error *error);
/* room.c: last in either case. */
bool plan_copies(const struct plan *plan, const struct plan_input *input, ffu_error *error);
/* match.c: the target's partition that stands for the image's, or NULL. */
const struct gpt_partition *plan_match(const struct gpt_partition *own,
                                       const struct plan_input *input);
bool plan_fail_unmatched(const struct gpt_partition *own, const struct plan_input *input,
                         ffu_error *error);

/* What the steps share. This one takes `text`, which is NULL when making it has failed. */
bool plan_warn(struct plan *plan, char *text, ffu_error *error);
bool plan_add_move(struct plan *plan, const range_set *ranges, int64_t shift, ffu_error *error);
/* Refuses a volume that cannot be grown, or not on this machine. */
bool plan_check_resizing(const struct volume_state *volume, uint32_t number,
                         const struct plan_options *options, ffu_error *error);
/* Ends such a refusal with the way round it. Returns false. */
bool plan_fail_growth(const struct plan_options *options, ffu_error *error);

#endif
