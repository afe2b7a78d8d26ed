/* Which of a target's partitions stands for one of the image's. On any doubt, none does. */
#include "base/size_text.h"
#include "flash/plan/steps.h"

static bool is_real(const struct gpt_partition *partition)
{
    return partition->size && !partition->extended;
}

typedef bool likeness(const struct gpt_partition *a, const struct gpt_partition *b);

static bool same_guid(const struct gpt_partition *a, const struct gpt_partition *b)
{
    return !all_zero(a->guid, sizeof a->guid) && memcmp(a->guid, b->guid, sizeof a->guid) == 0;
}

static bool same_name(const struct gpt_partition *a, const struct gpt_partition *b)
{
    return *a->name && strcmp(a->name, b->name) == 0;
}

static bool same_type(const struct gpt_partition *a, const struct gpt_partition *b)
{
    return a->mbr_type == b->mbr_type &&
           memcmp(a->type_guid, b->type_guid, sizeof a->type_guid) == 0;
}

static bool same_entry(const struct gpt_partition *a, const struct gpt_partition *b)
{
    return a->number == b->number && same_type(a, b) && strcmp(a->name, b->name) == 0;
}

/* `found` may be NULL, and gets the last of them. */
static size_t count_alike(const struct gpt_table *table, const struct gpt_partition *model,
                          likeness *alike, const struct gpt_partition **found)
{
    size_t count = 0;
    for (size_t i = 0; i < table->partitions.count; i++) {
        const struct gpt_partition *partition = &table->partitions.items[i];
        if (!is_real(partition) || !alike(partition, model))
            continue;
        count++;
        if (found)
            *found = partition;
    }
    return count;
}

static bool has_entries_of(const struct gpt_table *table, const struct gpt_table *other)
{
    for (size_t i = 0; i < other->partitions.count; i++)
        if (is_real(&other->partitions.items[i]) &&
            !count_alike(table, &other->partitions.items[i], same_entry, NULL))
            return false;
    return true;
}

/* Numbers shift when a logical partition is added or deleted, so a number alone is too little. */
static const struct gpt_partition *match_by_number(const struct gpt_partition *own,
                                                   const struct gpt_table *image,
                                                   const struct gpt_table *target)
{
    const struct gpt_partition *found = NULL;
    if (!count_alike(target, own, same_entry, &found))
        return NULL;
    bool same_layout = has_entries_of(target, image) && has_entries_of(image, target);
    return same_layout || found->offset == own->offset ? found : NULL;
}

const struct gpt_partition *plan_match(const struct gpt_partition *own,
                                       const struct plan_input *input)
{
    const struct gpt_table *image = &input->image->table, *target = &input->target->table;
    const struct gpt_partition *found = NULL;
    if (!is_real(own))
        return NULL;
    if (count_alike(target, own, same_guid, &found) == 1 &&
        count_alike(image, own, same_guid, NULL) == 1)
        return found;
    if (count_alike(target, own, same_name, &found) != 1 ||
        count_alike(image, own, same_name, NULL) != 1)
        found = match_by_number(own, image, target);
    if (!found || !same_type(own, found))
        return NULL;
    bool is_another = !same_guid(own, found) && count_alike(image, found, same_guid, NULL);
    return is_another ? NULL : found;
}

static void append_partition(const struct gpt_partition *partition, ffu_error *error)
{
    char type[GPT_GUID_TEXT];
    gpt_type_text(partition, type);
    error_append(error, "%u (", partition->number);
    if (*partition->name)
        error_append(error, "'%s', ", partition->name);
    error_append(error, "%s, %s)", gpt_type_name(partition) ? gpt_type_name(partition) : type,
                 size_text(partition->size).text);
}

bool plan_fail_unmatched(const struct gpt_partition *own, const struct plan_input *input,
                         ffu_error *error)
{
    const struct gpt_table *target = &input->target->table;
    error_set(error, FFU_ERR_REFUSED, "has no partition that is surely the image's partition ");
    append_partition(own, error);
    error_append(error, ", by GUID, by name and type, or by number and type; apply the whole "
                        "image instead. It has");
    size_t listed = 0;
    for (size_t i = 0; i < target->partitions.count; i++) {
        if (!is_real(&target->partitions.items[i]))
            continue;
        error_append(error, listed++ ? ", " : " ");
        append_partition(&target->partitions.items[i], error);
    }
    if (!listed)
        error_append(error, " no partitions");
    return false;
}
