/* The columns of a table of events or of histogram bins. For the readers behind event_file.h. */
#ifndef KA_EVENT_TABLE_H
#define KA_EVENT_TABLE_H

#include "proto/files/file_event.h"
#include "proto/files/table_file.h"

/* The first six can give an event its value, and are in order of preference. */
typedef enum {
    KA_COLUMN_ENERGY,
    KA_COLUMN_FILT_VALUE,
    KA_COLUMN_PULSE_HEIGHT,
    KA_COLUMN_PULSE_RMS,
    KA_COLUMN_PULSE_AVERAGE,
    KA_COLUMN_PEAK_VALUE,
    KA_COLUMN_TIME,
    KA_COLUMN_CHANNEL,
    KA_COLUMN_BASELINE,
    KA_COLUMN_RESIDUAL,
    KA_COLUMN_PHASE,
    KA_COLUMN_COUNTS,
    KA_COLUMN_BIN_LOW,
    KA_COLUMN_KINDS
} ka_column_kind;

typedef struct {
    ka_table_file *table;
    ka_event_file_info info;
    ka_column_kind value; /* the column of energies, heights, or a histogram's bin positions */
    double unit_ev, unit_ns;
    bool loose_times;
    ka_error time_problem; /* why the times were given up; its code is NULL if they were not */
} ka_event_table;

/* The column that a name for --height means, or -1. */
int ka_event_table_height(const char *name);

/* Takes over `file`. `channel` is for a table with no such column. Returns false, with nothing to close,
 * if the columns are not those of events or of a histogram. */
bool ka_event_table_open(ka_event_table *events, ka_text_file *file, const ka_event_file_options *options,
                         uint32_t channel, ka_error *error);

ka_read_status ka_event_table_next(ka_event_table *events, ka_file_event *event, ka_error *error);

/* The present row's channel. Returns false if it is none. */
bool ka_event_table_channel(const ka_event_table *events, uint32_t *channel, ka_error *error);

#endif
