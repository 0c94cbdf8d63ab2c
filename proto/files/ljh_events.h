/* An LJH file's records as events: by a filter that is learned on the way, or by a plain summary. */
#ifndef KA_LJH_EVENTS_H
#define KA_LJH_EVENTS_H

#include "filter/stream.h"
#include "proto/files/file_event.h"
#include "proto/files/ljh.h"

/* What a reader can tell the filter, before the first event. All zeros is nothing. */
typedef struct {
    const ka_noise_sums *noise_run;
    /* With these the filter is that of the followed line, and is replaced if the detector changes. Without,
     * one filter serves the whole file. */
    ka_learner *learner;
    const ka_learn_options *learn;
    bool (*wants)(const void *context, int64_t time_ns); /* which records to read */
    const void *context;
} ka_ljh_guide;

typedef struct {
    ka_ljh ljh;
    ka_event_file_info info;
    bool follow;
    int column; /* the summary that is the height, as a ka_column_kind; -1 for the filter's */
    ka_ljh_guide guide;
    ka_filter_stream *stream;
    ka_buffer waiting;  /* filtered pulses */
    size_t given;       /* how many of those have been read */
    size_t aim_at;      /* while they wait for the followed line to be found, at how many to look; else 0 */
    size_t filter_from; /* the first that is of the latest filter */
    bool ended, begins;
} ka_ljh_events;

/* Returns false as ka_ljh_open does, or for a height that records do not give. Close it either way. */
bool ka_ljh_events_open(ka_ljh_events *events, FILE *stream, const ka_event_file_options *options,
                        ka_error *error);
void ka_ljh_events_close(ka_ljh_events *events);

ka_read_status ka_ljh_events_next(ka_ljh_events *events, FILE *stream, ka_file_event *event, ka_error *error);

/* Sum the noise in a noise run whose records are to be of this form. Returns false, with the file's name. */
bool ka_ljh_read_noise(const char *path, const ka_record_form *form, ka_noise_sums *sums, ka_error *error);

#endif
