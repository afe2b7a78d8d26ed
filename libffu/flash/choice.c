#include "flash/choice.h"

#include "format/store.h"

static bool find_named(const struct run *run, const char *wish, struct store **found,
                       ffu_error *error)
{
    uint64_t skipped = run_skipped_stores(run);
    *found = NULL;
    for (uint32_t i = 0; i < run->image->store_count; i++) {
        struct store *store = &run->image->stores[i];
        size_t index;
        ffu_error ignored;
        if (skipped >> i & 1)
            continue;
        if (store->table_known == TABLE_UNKNOWN)
            return fail(error, FFU_ERR_REFUSED,
                        "%s: its manifest does not say where partition '%s' lies, so that needs it "
                        "as a file, unpacked",
                        run->image->input.name, wish);
        if (!gpt_find(&store->table, wish, &index, &ignored))
            continue;
        if (*found)
            return fail(error, FFU_ERR_USAGE,
                        "%s: stores %u and %u both have a partition '%s'; give a name that only "
                        "one has, or write one store at a time",
                        run->image->input.name, (*found)->number, store->number, wish);
        *found = store;
    }
    return true;
}

struct store *choose_main_store(const struct run *run)
{
    for (size_t i = 0; i < run->count; i++)
        if (run->targets[i].store->manifest->is_main)
            return run->targets[i].store;
    return run->targets[0].store;
}

bool choose_partition(const struct run *run, const char *wish, struct store **store, size_t *index,
                      ffu_error *error)
{
    const char *name = run->image->input.name;
    if (!find_named(run, wish, store, error))
        return false;
    bool is_named = *store != NULL;
    if (!is_named)
        *store = choose_main_store(run);
    if (!store_find_partition(*store, wish, index, error))
        return false;
    if (!is_named && run->image->store_count > 1 && !(*store)->manifest->is_main)
        return fail(error, FFU_ERR_USAGE,
                    "%s: 'os' is in the main store, which is not written; give a number or a name",
                    name);
    return *index != GPT_NO_PARTITION ||
           fail(error, FFU_ERR_REFUSED,
                "%s: has no partitions; apply it whole, and change its files with 'ffutool edit'",
                name);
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
