#include "source/sources.h"

#include <stdlib.h>

bool ka_sources_open(ka_sources *sources, const ka_source_kind *kind, const ka_source_host *host,
                     const char *address, ka_error *error)
{
    ka_source *source = kind->open(host, address, error);
    if (!source)
        return ka_fail_within(error, "--%s", kind->flag);
    sources->items = ka_resize(sources->items, sources->count + 1, sizeof(ka_source *));
    sources->items[sources->count++] = source;
    return true;
}

void ka_sources_free(ka_sources *sources)
{
    for (size_t i = 0; i < sources->count; i++) {
        ka_subscription_close(&sources->items[i]->subscription);
        sources->items[i]->kind->close(sources->items[i]);
    }
    free(sources->items);
    *sources = (ka_sources){0};
}

int64_t ka_sources_clock_ns(const ka_sources *sources)
{
    const ka_feed *best = NULL;
    for (size_t i = 0; i < sources->count; i++) {
        const ka_feed *feed = &sources->items[i]->feed;
        if (!best || feed->live > best->live ||
            (feed->live == best->live && feed->clock.now_ns > best->clock.now_ns))
            best = feed;
    }
    return best ? best->clock.now_ns : 0;
}
