/* One channel's records on their way to pulse heights. It learns its filter, holds records back while it has
 * none or doubts the one that it has, and learns again when the detector changes. */
#ifndef KA_FILTER_STREAM_H
#define KA_FILTER_STREAM_H

#include "filter/filter.h"

/* Where the heights go. */
typedef struct {
    /* A record with a pulse. One that is not clean has an infinite residual, which any calibration cuts. */
    void (*take)(void *context, const ka_pulse *pulse);
    /* The heights that follow are of a new filter. Any that were given from this time on are withdrawn. */
    void (*begin)(void *context, int64_t from_ns);
    void *context;
} ka_height_sink;

typedef struct {
    size_t kept_bytes;              /* of the latest records; at least KA_LEAST_KEPT of them are kept */
    size_t lesson_pulses;           /* how many it waits for before it learns */
    int64_t review_ns;              /* how often it measures the noise again unprompted; 0 for never */
    bool one_filter;                /* the weights never change, for a sink that cannot be told */
    const ka_noise_sums *noise_run; /* as in ka_filter_lesson; it must outlive the stream */
} ka_stream_options;

enum { KA_LEAST_KEPT = 256, KA_LIVE_KEPT_BYTES = 1200 << 10, KA_LIVE_LESSON = 200 };

/* A plain value. */
typedef struct {
    uint64_t kinds[KA_RECORD_KINDS]; /* of the records that have been let go */
    uint64_t held;
    uint32_t filters;    /* how many sets of weights it has learned */
    uint32_t revision;   /* changes with anything in the filter */
    bool learning;       /* it has no filter, or one that the records have outdated */
    bool wants_aim;      /* see ka_filter_stream_aim */
    const char *problem; /* static: why learning failed; or NULL */
} ka_stream_state;

typedef struct ka_filter_stream ka_filter_stream;

/* It starts from a copy of `filter`, or with NULL from nothing. Returns NULL if memory runs out. */
ka_filter_stream *ka_filter_stream_new(const ka_stream_options *options, const ka_filter *filter);
void ka_filter_stream_destroy(ka_filter_stream *stream);

/* The most memory that a stream of such records takes. */
size_t ka_filter_stream_bytes(const ka_stream_options *options, const ka_record_form *form);

/* It learns here only if held records would be lost otherwise. */
void ka_filter_stream_add(ka_filter_stream *stream, const ka_pulse_record *record,
                          const ka_height_sink *sink);

/* Learn, which takes some milliseconds, if it is time to. Returns whether it was. */
bool ka_filter_stream_learn(ka_filter_stream *stream, const ka_height_sink *sink);

/* Wait no longer: let go of all that can be filtered, and take aim if that can be done at all. */
void ka_filter_stream_flush(ka_filter_stream *stream, const ka_height_sink *sink);

/* They have ended: the same, and count the rest as empty or unfiltered. */
void ka_filter_stream_end(ka_filter_stream *stream, const ka_height_sink *sink);

/* A step begins with the next record, so the detector may have changed. */
void ka_filter_stream_step(ka_filter_stream *stream, const ka_height_sink *sink);

/* Tell it the height of the followed line. The first filter is the brightest line's; if that is another, it
 * learns again, and filters the kept records anew. */
void ka_filter_stream_aim(ka_filter_stream *stream, double height);

/* NULL if it has none. It lasts until the next call that may learn. */
const ka_filter *ka_filter_stream_filter(const ka_filter_stream *stream);
ka_stream_state ka_filter_stream_state(const ka_filter_stream *stream);

/* Write why there are no heights, or nothing if there are. */
void ka_stream_state_explain(const ka_stream_state *state, char *text, size_t size);

#endif
