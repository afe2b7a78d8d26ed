/* DISM's spelling of a command, such as /Apply-FFU /ImageFile:x.ffu, turned into one of our verbs.
 */
#ifndef FFUTOOL_ARGS_DISM_H
#define FFUTOOL_ARGS_DISM_H

#include "args/suggest.h"
#include "args/verb.h"

/* A command line for `verb`, in the form that args_parse() takes. */
struct translation {
    const char *command; /* as DISM spells it */
    bool wants_help;
    const struct verb *verb;
    const char *log_path; /* or NULL */
    unsigned log_level;
    int argc;
    char **argv;
};

/* Whether one of the words, which end with NULL, is a DISM command. */
bool is_dism_command(char *const *words);
/* Release the translation with translation_free(), on failure too. */
bool dism_translate(char *const *words, const struct verb *const *verbs,
                    struct translation *translation, ffu_error *error);
void dism_suggest_command(struct suggestion *meant);
/* What to do instead, if the words ask for a command of DISM's that has no verb here; or NULL. */
const char *dism_advice(char *const *words);
/* Lists the options of a translation's command. */
void dism_print_usage(const char *name);
void translation_free(struct translation *translation);

#endif
