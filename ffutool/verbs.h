/* Each verb is defined in its own cmd_*.c. */
#ifndef FFUTOOL_VERBS_H
#define FFUTOOL_VERBS_H

#include "verb.h"

#endif
