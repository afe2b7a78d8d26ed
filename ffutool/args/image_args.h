/* The flags that several verbs share, turned into the library's options. */
#ifndef FFUTOOL_ARGS_IMAGE_ARGS_H
#define FFUTOOL_ARGS_IMAGE_ARGS_H

#include "args/verb.h"

#include <ffu/ffu.h>

#define FLAG_FORM                                                                              \
    {                                                                                          \
        "form", "FORM", "default, or dism: as DISM stores a disk, with no block shared", false \
    }
#define FLAG_KEEP_PAGE_FILES                                                                     \
    {                                                                                            \
        "keep-page-files", NULL, "store what is in Windows' page files and in Linux swap", false \
    }

extern const struct flag trust_flags[], signer_flags[], write_flags[], source_flags[];

/* "-" is standard input. Heeds the trust flags. */
ffu_image *open_image(const struct args *args, const char *path, ffu_error *error);
ffu_image *open_image_headers(const struct args *args, const char *path, ffu_error *error);
bool parse_stall_timeout(const struct args *args, unsigned *seconds, ffu_error *error);

/* *signer stays NULL without --key. */
bool load_signer(const struct args *args, ffu_signer **signer, ffu_error *error);

/* Behind an image's name, for the file in which a writable mount keeps its changes. */
#define CHANGES_SUFFIX ".changes"

struct write_request {
    const char *output;
    ffu_write_options options;
    ffu_signer *signer;
    const char **platform_ids;
    int64_t time;
    double started;
};

/* `default_output` may be NULL: then -o is needed. Free the request in any case. */
bool write_request_parse(const struct args *args, const char *default_output,
                         struct write_request *request, ffu_error *error);
void write_request_free(struct write_request *request);

bool source_options_parse(const struct args *args, ffu_source_options *options, ffu_error *error);
void source_options_free(ffu_source_options *options);

bool parse_threads(const struct args *args, unsigned *threads, ffu_error *error);

#endif
