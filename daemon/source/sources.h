/* All of a daemon's sources. */
#ifndef KA_SOURCE_SOURCES_H
#define KA_SOURCE_SOURCES_H

#include "source/source.h"

/* All zeros is none. */
typedef struct {
    ka_source **items;
    size_t count;
} ka_sources;

/* Returns false with the error. */
bool ka_sources_open(ka_sources *sources, const ka_source_kind *kind, const ka_source_host *host,
                     const char *address, ka_error *error);

/* Call it after ka_pump_destroy. The loop may need another turn afterwards. */
void ka_sources_free(ka_sources *sources);

/* The latest event time of any source, live ones first; 0 before the first event. */
int64_t ka_sources_clock_ns(const ka_sources *sources);

#endif
