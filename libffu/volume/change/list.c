#include "volume/change/list.h"

#include "base/ascii.h"
#include "base/bytes.h"
#include "base/size_text.h"
#include "base/unicode.h"

#include <stdio.h>

#define SEPARATORS "/\\"
/* NTFS and FAT count characters, but their tools fail on more bytes. */
#define MAX_NAME_BYTES 255U
/* Leaves room for the folder on which a volume is mounted. */
#define MAX_PATH_LENGTH (PATH_BYTES - 512)
#define USUAL_MODE 0755U
/* What a name takes in its folder and in the volume's table of files. */
#define ENTRY_BYTES (2 * KIB)
/* NTFS keeps a file of this size in that table. */
#define RESIDENT_BYTES 512U

/* The length of the PART with which "PART:/PATH" starts, or 0 if it is of another form. */
static size_t partition_length(const char *text)
{
    size_t length = strcspn(text, "=:" SEPARATORS);
    return text[length] == ':' && text[length + 1] && strchr(SEPARATORS, text[length + 1]) ? length
                                                                                           : 0;
}

/* Gives one '/' for each run of separators, at the end too. */
static bool clean_path(const char *text, char path[PATH_BYTES], ffu_error *error)
{
    size_t used = 0;
    while (*text) {
        text += strspn(text, SEPARATORS);
        size_t length = strcspn(text, SEPARATORS);
        if (length && length <= 2 && strspn(text, ".") == length)
            return fail(error, FFU_ERR_USAGE, "a path in a volume cannot hold '.' or '..'");
        used += (size_t)snprintf(path + used, PATH_BYTES - used, "/%.*s", (int)length, text);
        text += length;
    }
    return true;
}

bool change_request_parse(const char *text, bool has_file, struct change_request *request,
                          ffu_error *error)
{
    const char *place = text;
    *request = (struct change_request){0};
    if (has_file) { /* whose own name may hold a '=' */
        while ((place = strchr(place, '=')) != NULL && !partition_length(++place))
            continue;
    }
    size_t length = place ? partition_length(place) : 0;
    if (!length || length >= sizeof request->partition || place == text + 1)
        return fail(
            error, FFU_ERR_USAGE,
            "'%s' is not of the form %sPART:/PATH, as in %sos:/Windows/Panther/unattend.xml", text,
            has_file ? "FILE=" : "", has_file ? "unattend.xml=" : "");
    if (strlen(text) > MAX_PATH_LENGTH)
        return fail(error, FFU_ERR_USAGE, "'%.60s...' is too long", text);
    if (has_file)
        memcpy(request->file, text, (size_t)(place - text) - 1);
    memcpy(request->partition, place, length);
    return clean_path(place + length + 1, request->path, error) || fail_within(error, "'%s'", text);
}

/* Takes the first `length` bytes of `path`. */
static bool add(change_list *changes, struct change change, const char *path, size_t length,
                const char *source, ffu_error *error)
{
    if (length > MAX_PATH_LENGTH)
        return fail(error, FFU_ERR_REFUSED, "%.200s...: the path is too long", path);
    change.number = changes->count;
    change.path = format_text(error, "%.*s", (int)length, path);
    change.source = change.path && source ? copy_text(source, error) : NULL;
    if (change.path && (change.source || !source) && vec_push(changes, change, error))
        return true;
    free(change.path);
    free(change.source);
    return false;
}

struct folder_walk {
    change_list *changes;
    const char *source, *path;
    ffu_error *error;
};

static bool add_tree(change_list *changes, const char *source, const char *path, ffu_error *error);

/* NOLINTNEXTLINE(misc-no-recursion): the longest path bounds it */
static bool fails_to_add(void *context, const char *name)
{
    const struct folder_walk *walk = context;
    char *source = format_text(walk->error, "%s/%s", walk->source, name);
    char *path = source ? format_text(walk->error, "%s/%s", walk->path, name) : NULL;
    bool ok = path && add_tree(walk->changes, source, path, walk->error);
    free(source);
    free(path);
    return !ok;
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static bool add_tree(change_list *changes, const char *source, const char *path, ffu_error *error)
{
    struct path_facts facts;
    if (!path_look(source, &facts, error) || !path_check_readable(source, error))
        return false;
    struct change change = {.mode = facts.mode & USUAL_MODE};
    if (facts.kind == KIND_FILE) {
        change.kind = CHANGE_FILE;
        change.size = facts.size;
        return add(changes, change, path, strlen(path), source, error);
    }
    if (facts.kind != KIND_FOLDER)
        return fail(error, FFU_ERR_USAGE, "%s: is neither a file nor a folder", source);
    change.kind = CHANGE_FOLDER;
    struct folder_walk walk = {changes, source, path, error};
    return (!*path || add(changes, change, path, strlen(path), NULL, error)) &&
           !folder_any(source, fails_to_add, &walk);
}

static bool add_copy(change_list *changes, const char *source, const char *path, ffu_error *error)
{
    const struct change folder = {.kind = CHANGE_FOLDER, .mode = USUAL_MODE};
    for (size_t length = 1; *path && path[length]; length++)
        if (path[length] == '/' && !add(changes, folder, path, length, NULL, error))
            return false;
    return add_tree(changes, source, path, error);
}

bool changes_add(change_list *changes, const struct change_request *request, ffu_error *error)
{
    const char *name = path_last_name(request->file);
    size_t length = strlen(request->path);
    bool is_into = request->path[length - 1] == '/';
    length -= is_into;
    if (!*request->file)
        return (length || fail(error, FFU_ERR_USAGE, "a volume's top folder cannot be deleted")) &&
               add(changes, (struct change){.kind = CHANGE_DELETE}, request->path, length, NULL,
                   error);
    /* "drivers/" and "." have no name of their own. */
    is_into &= name[strspn(name, ".")] != '\0';
    char *path = format_text(error, "%.*s%s%s", (int)length, request->path, is_into ? "/" : "",
                             is_into ? name : "");
    bool ok = path && add_copy(changes, request->file, path, error);
    free(path);
    return ok;
}

static bool is_device_name(const char *name)
{
    static const char *const names[] = {"con", "prn", "aux", "nul", "com", "lpt"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (!starts_ignoring_case(name, names[i]))
            continue;
        bool is_port = i >= 4;
        return (!is_port || (name[3] >= '1' && name[3] <= '9')) &&
               (!name[3 + is_port] || name[3 + is_port] == '.');
    }
    return false;
}

/* Why that volume cannot hold the name, or NULL. */
static const char *name_fault(const char *name, const char *type)
{
    size_t length = strlen(name);
    if (length > MAX_NAME_BYTES)
        return "it is over 255 bytes long";
    if (volume_type_is_ext(type))
        return NULL;
    if (!utf8_is_valid(name))
        return "it is not valid UTF-8";
    for (const char *at = name; *at;) {
        uint32_t character = utf8_next(&at);
        if (character < ' ' || (character < 0x80 && strchr("<>:\"\\|?*", (int)character)))
            return "Windows allows none of < > : \" \\ | ? * in it, and no control character";
        if (character > UINT16_MAX && volume_type_is_fat(type))
            return "mtools cannot write emoji and other characters past U+FFFF";
    }
    if (name[length - 1] == '.' || name[length - 1] == ' ')
        return "Windows allows no dot or space at its end";
    return is_device_name(name) ? "Windows keeps it for a device" : NULL;
}

static bool check_change(const struct change *change, const char *type, ffu_error *error)
{
    /* A deletion has no entries for its folders, and mtools would take these for wildcards. */
    if (change->kind == CHANGE_DELETE)
        return !volume_type_is_fat(type) || !strpbrk(change->path, "*?") ||
               fail(error, FFU_ERR_USAGE, "%s: wildcards are not expanded", change->path);
    const char *fault = name_fault(strrchr(change->path, '/') + 1, type);
    if (fault)
        return fail(error, FFU_ERR_REFUSED, "%s: cannot have that name: %s", change->path, fault);
    if (change->size > UINT32_MAX && volume_type_is_fat(type))
        return fail(error, FFU_ERR_REFUSED, "%s: has %s, and FAT holds files under 4 GiB",
                    change->source, size_text(change->size).text);
    return true;
}

static int compare_folded(const char *a, const char *b)
{
    for (; *a && ascii_lower(*a) == ascii_lower(*b); a++)
        b++;
    return (unsigned char)ascii_lower(*a) - (unsigned char)ascii_lower(*b);
}

/* Deletions first, and a folder before what it holds. */
static int by_path(const void *left, const void *right)
{
    const struct change *a = left, *b = right;
    int order = (b->kind == CHANGE_DELETE) - (a->kind == CHANGE_DELETE);
    if (!order)
        order = compare_folded(a->path, b->path);
    if (!order)
        order = strcmp(a->path, b->path);
    return order ? order : compare_u64(a->number, b->number);
}

static bool check_pair(const struct change *a, const struct change *b, const char *type,
                       ffu_error *error)
{
    bool is_same = strcmp(a->path, b->path) == 0;
    if (a->kind == CHANGE_DELETE ||
        !(is_same || (!volume_type_is_ext(type) && same_ignoring_case(a->path, b->path))))
        return true;
    if (a->kind != b->kind)
        return fail(error, FFU_ERR_USAGE,
                    "%s: would be both a file and a folder; to copy into a folder, end its path "
                    "with /",
                    a->path);
    return is_same || a->kind == CHANGE_FOLDER ||
           fail(error, FFU_ERR_REFUSED,
                "%s and %s would be one file, as letter case does not count", a->source, b->source);
}

static void free_change(struct change *change)
{
    free(change->path);
    free(change->source);
}

bool changes_settle(change_list *changes, const struct volume_state *volume, ffu_error *error)
{
    struct change *items = changes->items;
    if (!volume_check_changeable(volume, error))
        return false;
    if (changes->count)
        qsort(items, changes->count, sizeof *items, by_path);
    for (size_t i = 0; i < changes->count; i++)
        if (!check_change(&items[i], volume->type, error) ||
            (i && !check_pair(&items[i - 1], &items[i], volume->type, error)))
            return false;
    size_t kept = 0;
    for (size_t i = 0; i < changes->count; i++) {
        if (kept && items[kept - 1].kind == items[i].kind &&
            strcmp(items[kept - 1].path, items[i].path) == 0) {
            if (items[i].kind == CHANGE_FOLDER) /* a copied folder's own mode is the narrower */
                items[i].mode &= items[kept - 1].mode;
            free_change(&items[--kept]);
        }
        items[kept++] = items[i];
    }
    changes->count = kept;
    return true;
}

uint64_t changes_room(const change_list *changes, const struct volume_state *volume)
{
    uint64_t cluster = max_u64(volume->cluster_bytes, 1), room = 0;
    bool is_ntfs = volume_type_is_ntfs(volume->type);
    for (const struct change *change = changes->items; change < changes->items + changes->count;
         change++) {
        if (change->kind == CHANGE_DELETE)
            continue;
        uint64_t bytes = change->kind == CHANGE_FOLDER ? 1 : change->size;
        room += ENTRY_BYTES + (is_ntfs && bytes <= RESIDENT_BYTES ? 0 : round_up(bytes, cluster));
    }
    return room;
}

void changes_free(change_list *changes)
{
    for (size_t i = 0; i < changes->count; i++)
        free_change(&changes->items[i]);
    free(changes->items);
    *changes = (change_list){0};
}
