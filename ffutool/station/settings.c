#include "station/settings.h"

#include "args/words.h"
#include "os/files.h"
#include "show/output.h"
#include "station/text.h"

#include <ctype.h>
#include <dirent.h>
#include <stdlib.h>
#include <string.h>

#define KERNEL_PREFIX "ffu."

enum key {
    MODE,
    IMAGE,
    TARGET,
    GROW,
    COPY,
    TRUST,
    REPORT,
    AFTER,
    KEY_COUNT,
};

static const char *const keys[] = {"mode",  "image",  "target", "grow", "copy",
                                   "trust", "report", "after",  NULL};

static const char *const afters[] = {"wait", "reboot", "poweroff", NULL};

/* The index of `word` in a list that ends with NULL, or of that NULL. */
static unsigned find_word(const char *const *words, const char *word)
{
    unsigned index = 0;
    while (words[index] && !same_word(words[index], word))
        index++;
    return index;
}

bool is_web_address(const char *text)
{
    return same_start(text, "http://", 7) || same_start(text, "https://", 8);
}

/* Adds "/NAME" to `path`, in the letter case that the folder has it in. */
static void append_name(char path[PATH_ROOM], const char *name, size_t length)
{
    size_t end = strlen(path);
    DIR *folder = opendir(*path ? path : "/");
    snprintf(path + end, PATH_ROOM - end, "/%.*s", (int)length, name);
    for (const struct dirent *entry; folder && !is_name_taken(path) && (entry = readdir(folder));)
        if (strlen(entry->d_name) == length && same_start(entry->d_name, name, length))
            snprintf(path + end, PATH_ROOM - end, "/%s", entry->d_name);
    if (folder)
        closedir(folder);
}

/* A name that was typed in Windows may have a drive letter and backslashes. */
static void locate(const char *folder, const char *name, size_t length, char path[PATH_ROOM])
{
    const char *end = name + length;
    if (*name == '/') {
        snprintf(path, PATH_ROOM, "%.*s", (int)(1 + strcspn(name + 1, "/=")), name);
        folder = is_name_taken(path) ? NULL : folder;
    }
    snprintf(path, PATH_ROOM, "%s", folder ? folder : "");
    if (length > 2 && isalpha((unsigned char)*name) && name[1] == ':')
        name += 2;
    while (name < end) {
        size_t step = 0;
        while (name + step < end && !strchr("/\\", name[step]))
            step++;
        if (step || name + 1 == end)
            append_name(path, name, step);
        name += step + 1;
    }
}

static bool keep(char **field, const char *text, const char *more, ffu_error *error)
{
    free(*field);
    *field = text ? join_text("", text, strlen(text), more) : NULL;
    return *field || !text || memory_error(error);
}

static bool keep_place(const struct settings *settings, char **field, const char *value,
                       bool must_exist, ffu_error *error)
{
    char path[PATH_ROOM];
    if (strstr(value, "://"))
        return is_web_address(value) && field != &settings->trust
                   ? keep(field, value, "", error)
                   : usage_error(error, "it cannot be at that kind of URL");
    if (!settings->folder && *value != '/')
        return usage_error(error, "there is no stick or folder for '%s' to lie in", value);
    locate(settings->folder, value, strlen(value), path);
    if (must_exist && kind_of_path(path) != PATH_FILE)
        return usage_error(error, "there is no file '%s'", value);
    return keep(field, path, "", error);
}

static bool add_copy(struct settings *settings, const char *value, ffu_error *error)
{
    char path[PATH_ROOM], place[PATH_ROOM];
    size_t count = 0, length = strcspn(value, "=");
    while (settings->copies[count])
        count++;
    if (!length || !value[length])
        return usage_error(error, "'%s' is not of the form FILE=PART:/PATH", value);
    if (count == MAX_COPIES)
        return usage_error(error, "it can be given %u times at most; copy a folder", MAX_COPIES);
    const char *rest = value + length + 1;
    snprintf(place, sizeof place, "=%s", rest + strspn(rest, " \t"));
    while (length > 1 && isspace((unsigned char)value[length - 1]))
        length--;
    locate(settings->folder, value, length, path);
    return keep(&settings->copies[count], path, place, error);
}

static bool set_grow(struct settings *settings, const char *value, ffu_error *error)
{
    static const char *const yes[] = {"yes", "true", "on", NULL}, *const no[] = {"no", "false",
                                                                                 "off", NULL};
    settings->no_grow = no[find_word(no, value)] != NULL;
    return keep(&settings->grow,
                settings->no_grow            ? NULL
                : yes[find_word(yes, value)] ? ""
                                             : value,
                "", error);
}

static bool set_value(struct settings *settings, enum key key, const char *value, ffu_error *error)
{
    if (!*value)
        return usage_error(error, "it has no value");
    switch (key) {
    case MODE:
        settings->is_unattended = same_word(value, "unattended");
        return settings->is_unattended || same_word(value, "guided") ||
               usage_error(error, "it is guided or unattended, not '%s'", value);
    case IMAGE:
        if (same_word(value, "auto") || same_word(value, MULTICAST))
            return keep(&settings->image, same_word(value, "auto") ? NULL : MULTICAST, "", error);
        return keep_place(settings, &settings->image, value, true, error);
    case TARGET:
        return rule_parse(value, &settings->target, error);
    case GROW:
        return set_grow(settings, value, error);
    case COPY:
        return add_copy(settings, value, error);
    case TRUST:
        return keep_place(settings, &settings->trust, value, true, error);
    case REPORT:
        return keep_place(settings, &settings->report, value, false, error);
    default:
        settings->after = (enum after)find_word(afters, value);
        return afters[settings->after] ||
               usage_error(error, "it is poweroff, reboot or wait, not '%s'", value);
    }
}

/* `seen` has a bit for each key that this source has given. */
static bool set(struct settings *settings, const char *name, const char *value, unsigned *seen,
                ffu_error *error)
{
    enum key key = (enum key)find_word(keys, name);
    ffu_error cause;
    if (key == KEY_COUNT)
        return usage_error(error,
                           "the key '%s' is unknown; the keys are mode, image, target, grow, copy, "
                           "trust, report and after",
                           name);
    if (key != COPY && *seen >> key & 1)
        return usage_error(error, "'%s' is set twice", keys[key]);
    *seen |= 1U << key;
    return set_value(settings, key, value, &cause) ||
           usage_error(error, "%s: %s", keys[key], cause.message);
}

/* Takes off quotes, or else a comment that follows a blank. */
static char *bare_value(char *value)
{
    char *end = *value == '"' ? strchr(value + 1, '"') : NULL;
    if (end) { /* Explorer's "Copy as path" quotes only the file of a copy */
        memmove(end, end + 1, strlen(end));
        end--;
        memmove(value, value + 1, strlen(value));
    }
    for (char *at = end ? end : value; *at; at++)
        if (isspace((unsigned char)*at) && (at[1] == ';' || at[1] == '#') &&
            (at[1] == ';' || !at[2] || isspace((unsigned char)at[2]))) {
            *at = '\0';
            break;
        }
    return trim(value);
}

static bool take_line(struct settings *settings, char *line, unsigned *seen, ffu_error *error)
{
    if (!*line || strchr(";#", *line) || (*line == '[' && line[strlen(line) - 1] == ']'))
        return true;
    char *equals = strchr(line, '=');
    if (!equals)
        return usage_error(error, "'%.60s' is not of the form KEY = VALUE", line);
    *equals = '\0';
    return set(settings, trim(line), bare_value(trim(equals + 1)), seen, error);
}

bool settings_take_ini(struct settings *settings, char *text, const char *name, ffu_error *error)
{
    unsigned seen = 0;
    for (unsigned number = 1; *text; number++) {
        char *line = text, *end = text + strcspn(text, "\r\n");
        text = end + (*end != '\0') + (*end == '\r' && end[1] == '\n');
        *end = '\0';
        ffu_error cause;
        if (!take_line(settings, trim(line), &seen, &cause))
            return usage_error(error, "%s, line %u: %s", name, number, cause.message);
    }
    return true;
}

/* Double quotes, anywhere in it, protect spaces and are dropped. */
static char *next_word(char **text)
{
    char *word = *text + strspn(*text, " \t\n"), *end = word, *at = word;
    for (bool is_quoted = false; *at && (is_quoted || !isspace((unsigned char)*at)); at++)
        if (*at == '"')
            is_quoted = !is_quoted;
        else
            *end++ = *at;
    *text = at + (*at != '\0');
    *end = '\0';
    return word;
}

bool settings_take_command_line(struct settings *settings, char *text, ffu_error *error)
{
    unsigned seen = 0;
    while (*text) {
        char *word = next_word(&text), *value = word + strcspn(word, "=");
        bool is_ours = same_start(word, KERNEL_PREFIX, strlen(KERNEL_PREFIX)), has_value = *value;
        *value = '\0';
        ffu_error cause;
        if ((is_ours || (has_value && keys[find_word(keys, word)])) &&
            !set(settings, word + (is_ours ? strlen(KERNEL_PREFIX) : 0), value + has_value, &seen,
                 &cause))
            return usage_error(error, "the kernel's command line: %s", cause.message);
    }
    return true;
}

/* `path` is "" if there is none. */
static bool find_ini(const char *folder, char path[PATH_ROOM], ffu_error *error)
{
    static const char name[] = "station.ini", mistake[] = "station.ini.txt";
    locate(folder, name, strlen(name), path);
    if (is_name_taken(path))
        return true;
    locate(folder, mistake, strlen(mistake), path);
    if (is_name_taken(path))
        return usage_error(error, "%s: Notepad has added .txt; rename it to %s", mistake, name);
    *path = '\0';
    return true;
}

bool settings_read(struct settings *settings, const char *folder, const char *file,
                   bool reads_kernel, ffu_error *error)
{
    char path[PATH_ROOM] = "";
    *settings = (struct settings){.folder = folder};
    if (file)
        snprintf(path, sizeof path, "%s", file);
    else if (folder && !find_ini(folder, path, error))
        return false;
    char *text = *path ? read_text_file(path, error) : NULL;
    bool ok =
        !*path || (text && settings_take_ini(settings, text, file ? file : "station.ini", error));
    free(text);
    text = ok && reads_kernel ? read_text_file("/proc/cmdline", error) : NULL;
    ok = ok && (!reads_kernel || (text && settings_take_command_line(settings, text, error)));
    free(text);
    return ok;
}

static void say_setting(enum key key, const char *value)
{
    char shown[PATH_ROOM];
    if (!value)
        return;
    snprintf(shown, sizeof shown, "%s", value);
    ffu_hide_url_secrets(shown);
    say_verbatim("%s = %s", keys[key], shown);
}

void settings_say(const struct settings *settings)
{
    char rule[RULE_TEXT_BYTES];
    rule_describe(&settings->target, rule);
    say_setting(MODE, settings->is_unattended ? "unattended" : "guided");
    say_setting(IMAGE, settings->image ? settings->image : "auto");
    say_setting(TARGET, rule);
    say_setting(GROW, settings->no_grow                    ? "no"
                      : settings->grow && !*settings->grow ? "yes"
                                                           : settings->grow);
    for (char *const *copy = settings->copies; *copy; copy++)
        say_setting(COPY, *copy);
    say_setting(TRUST, settings->trust);
    say_setting(REPORT, settings->report);
    say_setting(AFTER, afters[settings->after]);
}

void settings_free(struct settings *settings)
{
    free(settings->image);
    free(settings->grow);
    for (char **copy = settings->copies; *copy; copy++)
        free(*copy);
    free(settings->trust);
    free(settings->report);
    *settings = (struct settings){0};
}
