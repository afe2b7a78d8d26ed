#include "args/image_args.h"
#include "show/image_view.h"
#include "verbs/verbs.h"

#include <stdlib.h>

static bool run(const struct args *args, ffu_error *error)
{
    size_t count;
    struct write_request request = {0};
    ffu_edit_options options = {.size = sizeof options,
                                .copies = args_list(args, "copy", &count, error),
                                .deletions = args_list(args, "delete", &count, error)};
    ffu_image *image =
        options.copies && options.deletions ? open_image(args, args->operands[0], error) : NULL;
    bool ok = image && write_request_parse(args, args->operands[0], &request, error) &&
              ffu_edit(image, &options, request.output, &request.options, error) &&
              report_new_image("Edited", request.output, request.started, error);
    ffu_close(image);
    write_request_free(&request);
    free((void *)options.copies);
    free((void *)options.deletions);
    return ok;
}

static const struct flag flags[] = {
    {"copy", "FILE=PART:/PATH", "put a file or a folder there; may repeat", true},
    {"delete", "PART:/PATH", "delete a file or a folder, before any copy; may repeat", true},
    {"output", "OUT", "write the new image here (default: replace IMAGE)", false},
    FLAG_FORCE,
    {"name", "TEXT", "a new name for the image", false},
    {"description", "TEXT", "a new description", false},
    {"scratch", "DIR", "where the changes are kept meanwhile (default: beside OUT)", false},
    FLAG_THREADS,
    {0},
};

const struct verb edit_verb = {
    .name = "edit",
    .usage = "IMAGE [-o OUT] [--copy FILE=PART:/PATH]... [--delete PART:/PATH]...",
    .summary = "add, replace and delete files in an image",
    .details =
        "Changes files in NTFS, FAT and ext volumes, and writes a new image in the same form, "
        "whole or not at all. PART is a partition's number or name, or 'os' for the one that holds "
        "Windows or Linux. Missing folders are made, and a PATH that ends with / means \"into that "
        "folder\". A signed image needs --key, or ends unsigned. It takes root.",
    .examples = "  ffutool edit golden.ffu -o site.ffu --copy drivers=os:/Drivers \\\n"
                "      --copy unattend.xml=os:/Windows/Panther/\n"
                "  ffutool edit golden.ffu --delete os:/Users/Public/notes.txt\n",
    .flags = flags,
    .shared_flags = {trust_flags, signer_flags},
    .min_operands = 1,
    .max_operands = 1,
    .run = run,
};
