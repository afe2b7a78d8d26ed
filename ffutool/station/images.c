#include "station/images.h"

#include "os/files.h"
#include "show/output.h"

#include <dirent.h>
#include <stdlib.h>
#include <string.h>

struct offer offer_of(const char *place)
{
    struct offer offer = {.fit = FFU_PLATFORM_ANY};
    const char *slash = is_web_address(place) ? NULL : strrchr(place, '/');
    char shown[PATH_ROOM];
    snprintf(offer.place, sizeof offer.place, "%s", place);
    snprintf(shown, sizeof shown, "%s", slash ? slash + 1 : place);
    ffu_hide_url_secrets(shown);
    snprintf(offer.name, sizeof offer.name, "%.255s", shown);
    return offer;
}

static void look_inside(struct offer *offer)
{
    ffu_error error;
    ffu_open_options options = {.size = sizeof options, .headers_only = true};
    ffu_image *image = ffu_open(offer->place, &options, &error);
    offer->is_broken = !image;
    if (!image) {
        snprintf(offer->about, sizeof offer->about, "%.500s", error.message);
        return;
    }
    const ffu_image_info *info = ffu_info(image);
    offer->fit = ffu_match_platform(image, "auto");
    offer->disk_bytes = ffu_store(image, 1)->min_target_bytes;
    snprintf(offer->about, sizeof offer->about, "%.100s%sFor %.150s%s. %s%.150s.",
             info->name ? info->name : "", info->name && *info->name ? ". " : "",
             offer->fit == FFU_PLATFORM_ANY ? "any machine" : info->platform_ids[0],
             offer->fit != FFU_PLATFORM_ANY && info->platform_id_count > 1 ? " and others" : "",
             info->signer ? "Signed by " : "Not signed", info->signer ? info->signer : "");
    ffu_close(image);
}

static bool may_be_image(const char *name)
{
    static const char *const patterns[] = {"*.ffu", "*.sfu", "*.zip", "*.7z", "*.tar",
                                           "*.tgz", "*.gz",  "*.xz",  "*.zst"};
    for (size_t i = 0; *name != '.' && i < sizeof patterns / sizeof *patterns; i++)
        if (name_matches(name, patterns[i]))
            return true;
    return false;
}

static void add_folder(struct offers *offers, const char *folder, const char *except)
{
    DIR *listing = opendir(folder);
    for (const struct dirent *entry;
         listing && offers->count < MAX_IMAGES && (entry = readdir(listing));) {
        char path[PATH_ROOM];
        snprintf(path, sizeof path, "%s/%s", folder, entry->d_name);
        if (!may_be_image(entry->d_name) || kind_of_path(path) != PATH_FILE ||
            (except && is_same_file(path, except)))
            continue;
        struct offer *offer = &offers->items[offers->count];
        *offer = offer_of(path);
        look_inside(offer);
        /* A zip of drivers, or a split image's second part, is no broken image. */
        offers->count += !offer->is_broken || name_matches(entry->d_name, "*.ffu*");
    }
    if (listing)
        closedir(listing);
}

static int by_fit(const void *left, const void *right)
{
    const struct offer *a = left, *b = right;
    return a->fit != b->fit ? (int)b->fit - (int)a->fit : strcasecmp(a->name, b->name);
}

struct offers *offers_find(const struct station *station)
{
    struct offers *offers = calloc(1, sizeof *offers);
    const char *set = station->settings.image;
    if (!offers)
        return NULL;
    if (set)
        offers->items[offers->count++] = offer_of(set);
    if (set && *set == '/')
        look_inside(offers->items);
    size_t first = offers->count;
    for (char *const *folder = station->folders; *folder; folder++)
        add_folder(offers, *folder, set);
    qsort(offers->items + first, offers->count - first, sizeof *offers->items, by_fit);
    return offers;
}

/* A broken one counts as one for any machine, as it may be the one that is meant. */
const struct offer *offers_choose(const struct offers *offers, ffu_error *error)
{
    const struct offer *best = offers->items;
    if (!offers->count || best->fit == FFU_PLATFORM_OTHER)
        set_error(error, FFU_ERR_REFUSED, "No image is meant for this machine");
    else if (offers->count > 1 && best[1].fit == best->fit)
        set_error(error, FFU_ERR_REFUSED, "Several images suit this machine");
    else
        return best;
    return NULL;
}
