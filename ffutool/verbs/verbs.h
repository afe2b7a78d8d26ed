/* Each verb is defined in a file of its own. */
#ifndef FFUTOOL_VERBS_VERBS_H
#define FFUTOOL_VERBS_VERBS_H

#include "args/verb.h"
extern const struct verb capture_verb;
extern const struct verb apply_verb;
extern const struct verb verify_verb;
extern const struct verb compare_verb;
extern const struct verb info_verb;
extern const struct verb list_verb;
extern const struct verb extract_verb;
extern const struct verb build_verb;
extern const struct verb mount_verb;
extern const struct verb unmount_verb;
extern const struct verb sign_verb;
extern const struct verb catalog_verb;
extern const struct verb diff_verb;
extern const struct verb optimize_verb;
extern const struct verb edit_verb;
extern const struct verb station_verb;
extern const struct verb split_verb;
extern const struct verb convert_verb;
extern const struct verb sb_verb;

#endif
