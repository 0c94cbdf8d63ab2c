/* The table of the kinds of source. */
#ifndef KA_SOURCE_KINDS_H
#define KA_SOURCE_KINDS_H

#include "source/source.h"

enum { KA_MAX_SOURCE_KINDS = 4 };

/* NULL ends it. The first is the kind that is used when no source is named. */
extern const ka_source_kind *const ka_source_kinds[KA_MAX_SOURCE_KINDS + 1];

#endif
