#include "flash/choice.h"

#include "format/store.h"

static bool find_in(struct store *store, const char *wish, size_t *index, ffu_error *error)
{
    if (store->table_known == TABLE_UNKNOWN)
        return fail(error, FFU_ERR_REFUSED,
                    "%s: its manifest does not say where partition '%s' lies, so that needs it as "
                    "a file, unpacked",
                    store->image->input.name, wish);
    return gpt_find(&store->table, wish, index, error) ||
           fail_within(error, "%s", store->image->input.name);
}

bool choose_partition(const struct run *run, const char *wish, struct store **store, size_t *index,
                      ffu_error *error)
{
    uint64_t skipped = run_skipped_stores(run);
    ffu_error cause = {0};
    *store = NULL;
    for (uint32_t i = 0; i < run->image->store_count; i++) {
        size_t found;
        if (skipped >> i & 1)
            continue;
        if (!find_in(&run->image->stores[i], wish, &found, &cause)) {
            if (cause.code != FFU_ERR_USAGE) {
                *error = cause;
                return false;
            }
            continue;
        }
        if (*store)
            return fail(error, FFU_ERR_USAGE,
                        "%s: stores %u and %u both have a partition '%s'; give a name that only "
                        "one has, or write one store at a time",
                        run->image->input.name, (*store)->number, i + 1, wish);
        *store = &run->image->stores[i];
        *index = found;
    }
    if (!*store)
        *error = cause;
    return *store != NULL;
}

static bool add_restored(struct run *run, const char *wish, ffu_error *error)
{
    const char *name = run->image->input.name;
    struct store *store;
    size_t index = 0;
    if (!choose_partition(run, wish, &store, &index, error))
        return false;
    struct image_facts *facts = &run->image_facts[store->number - 1];
    const struct gpt_partition *partition = &facts->table.partitions.items[index];
    if (facts->is_update)
        return fail(error, FFU_ERR_USAGE,
                    "%s: is a partial update, which holds no partition whole; restore it from the "
                    "full image",
                    name);
    if (!partition->size || image_leaves(facts, partition) != LEFT_NOT)
        return fail(error, FFU_ERR_REFUSED,
                    "%s: does not hold the content of partition %u, so it cannot restore that",
                    name, partition->number);
    return image_restores(facts, index) || (vec_push(&facts->restored, index, error) &&
                                            image_facts_examine(facts, store, index, error));
}

bool choose_restored(struct run *run, ffu_error *error)
{
    if (!run_restores(run))
        return true;
    for (const char *const *wish = run->options.partitions; *wish; wish++)
        if (!add_restored(run, *wish, error))
            return false;
    FOR_EACH_LIVE(target, run)
        if (!run->image_facts[target->store->number - 1].restored.count)
            return fail(error, FFU_ERR_USAGE,
                        "%s: none of the named partitions is in store %u; skip that store",
                        run->image->input.name, target->store->number);
    return true;
}
