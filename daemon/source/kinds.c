#include "source/kinds.h"

/* NAME.c defines `const ka_source_kind ka_NAME_source`. */
#define KINDS(ROW) \
    ROW(native)    \
    ROW(dastard)

#define DECLARE(name) extern const ka_source_kind ka_##name##_source;
#define POINT_TO(name) &ka_##name##_source,

KINDS(DECLARE)
const ka_source_kind *const ka_source_kinds[KA_MAX_SOURCE_KINDS + 1] = {KINDS(POINT_TO) NULL};
