#include "output.h"
#include "progress.h"
#include "verbs.h"

#include <errno.h>
#include <signal.h>
#include <string.h>

static const struct verb *const verbs[] = {
    &capture_verb,  &apply_verb,   &verify_verb, &compare_verb, &info_verb,    &list_verb,
    &extract_verb,  &mount_verb,   &build_verb,  &sign_verb,    &catalog_verb, &diff_verb,
    &optimize_verb, &convert_verb, &sb_verb,     NULL,
};

static void print_overview(FILE *stream)
{
    fprintf(stream, "Usage: ffutool VERB [OPTION]... [ARGUMENT]...\n\n"
                    "Captures, checks and flashes FFU disk images and firmware.\n\n");
    for (const struct verb *const *verb = verbs; *verb; verb++)
        fprintf(stream, "  %-9s %s\n", (*verb)->name, (*verb)->summary);
    fprintf(stream, "\n'ffutool VERB --help' gives options and examples.\n");
}

static const struct verb *find_verb(const char *name)
{
    for (const struct verb *const *verb = verbs; *verb; verb++)
        if (strcmp((*verb)->name, name) == 0)
            return *verb;
    return NULL;
}

static bool run_parsed(const struct args *args, ffu_error *error)
{
    static const char *const modes[] = {"auto", "json", "none", NULL};
    if (args_has(args, "help")) {
        print_verb_help(args->verb);
        return true;
    }
    unsigned mode = args_has(args, "quiet") ? PROGRESS_NONE : PROGRESS_AUTO;
    if (!args_choice(args, "progress", modes, &mode, error))
        return false;
    progress_start((enum progress_mode)mode);
    return args->verb->run(args, error);
}

static int run_verb(const struct verb *verb, int argc, char **argv)
{
    if (verb->run_raw)
        return verb->run_raw(argc, argv);
    struct args args;
    ffu_error error = {0};
    bool ok = args_parse(verb, argc, argv, &args, &error);
    output_configure(args_has(&args, "json"), args_has(&args, "quiet"));
    ok = ok && run_parsed(&args, &error);
    args_free(&args);
    progress_clear();
    if (ok)
        return 0;
    report_failure(&error);
    if (error.code == FFU_ERR_USAGE)
        fprintf(stderr, "See 'ffutool %s --help'.\n", verb->name);
    return exit_code_of(error.code);
}

static int dispatch(int argc, char **argv)
{
    if (argc && strcmp(basename(argv[0]), "elftosb") == 0)
        return run_verb(&sb_verb, argc, argv);
    if (argc < 2) {
        print_overview(stderr);
        return FFU_ERR_USAGE;
    }
    const char *word = argv[1];
    const struct verb *verb = find_verb(word);
    if (verb)
        return run_verb(verb, argc - 1, argv + 1);
    if (strcmp(word, "--version") == 0) {
        printf("ffutool %s\n", ffu_version());
        return 0;
    }
    if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0 || strcmp(word, "help") == 0) {
        verb = argc > 2 ? find_verb(argv[2]) : NULL;
        if (verb)
            return run_verb(verb, 2, (char *[]){argv[2], "--help", NULL});
        print_overview(stdout);
        return 0;
    }
    print_line(stderr, "ffutool: unknown verb '%s'; 'ffutool --help' lists them", word);
    return FFU_ERR_USAGE;
}

int main(int argc, char **argv)
{
    /* A closed pipe or a file-size limit must be an error that is reported, not a sudden end. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    int code = dispatch(argc, argv);
    if ((fflush(stdout) != 0 || ferror(stdout)) && code == 0) {
        if (errno != EPIPE)
            fprintf(stderr, "ffutool: cannot write to standard output: %s\n", strerror(errno));
        return FFU_ERR_IO;
    }
    return code;
}
