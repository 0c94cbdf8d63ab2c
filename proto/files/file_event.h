/* What the readers of event files share. */
#ifndef KA_FILE_EVENT_H
#define KA_FILE_EVENT_H

#include "filter/record.h"
#include "proto/wire/events.h"

/* An event, with the rest of DASTARD's summary where the file has it; else NaN or 0. */
typedef struct {
    ka_event event; /* its value is NaN if the file has none, and its time 0 only if the file has none */
    float pulse_rms, pulse_average, peak_value;
    uint32_t presamples, samples;
    int64_t frame;
    ka_pulse_record record; /* with `whole_records`, until the file's next event; else it has no samples */
    float height_noise;     /* the standard deviation of a height by our own filter; else 0 */
    bool new_filter;        /* this height and those after it cannot be compared with those before */
} ka_file_event;

typedef struct {
    const char *height;  /* the column to use, as for ka_event_file_knows_height; NULL or "auto": the best */
    const char *columns; /* the user's names for a table's columns, with commas between them; or NULL */
    bool follow;         /* the file is still being written: reading may go on after KA_READ_END */
    bool own_scale;      /* the user gives the scale, so values are pulse heights whatever their name */
    bool loose_times;    /* a time that cannot be read is noted, not an error, if the events are energies */
    bool whole_records;  /* give the records of LJH files with their summaries, and filter nothing */
} ka_event_file_options;

typedef struct {
    bool is_histogram;
    ka_event_kind kind;
    const char *height; /* static: "energy", "filt_value", "pulse_height", "pulse_rms", ... */
    bool has_times, has_channels, has_records;
    uint32_t channel; /* of every event, unless `has_channels` */
} ka_event_file_info;

#endif
