/* The one reader behind `kalpha fit` and `kalpha replay`: tables of energies, of pulse heights or of
 * histogram bins, as text or .npy; OFF; and LJH. Every error names the file, and the line or record. */
#ifndef KA_EVENT_FILE_H
#define KA_EVENT_FILE_H

#include "proto/files/file_event.h"
#include "proto/files/histogram_table.h"
#include "proto/files/ljh_events.h"

typedef struct ka_event_file ka_event_file;

/* Whether it is one of auto, energy, filt_value, pulse_height, own_filter, pulse_rms, pulse_average and
 * peak_value. */
bool ka_event_file_knows_height(const char *name);

/* Takes over `stream`, even if it fails. The contents tell the format, and a `name` that ends in .off must be
 * OFF, and one in .ljh or .noi LJH. Returns NULL with the error, whose code is "empty" if more bytes might
 * mend it. */
ka_event_file *ka_event_file_new(FILE *stream, const char *name, const ka_event_file_options *options,
                                 ka_error *error);
void ka_event_file_destroy(ka_event_file *file);

const ka_event_file_info *ka_event_file_about(const ka_event_file *file);

/* The reader of an LJH file, whose `guide` may be set before the first event; NULL for other files. */
ka_ljh_events *ka_event_file_ljh(ka_event_file *file);

/* The next event that has a value. Not for a histogram. */
ka_read_status ka_event_file_next(ka_event_file *file, ka_file_event *event, ka_error *error);

/* Only for a histogram; as ka_histograms_read. */
bool ka_event_file_histograms(ka_event_file *file, ka_histograms *histograms, ka_error *error);

/* Put the file and the line or record last read before the message. Always returns false. */
bool ka_event_file_blame(const ka_event_file *file, ka_error *error);

/* Add a line for each thing that has been passed over so far: a title, rows with no value, a cut-off record.
 */
void ka_event_file_notes(const ka_event_file *file, ka_buffer *notes);

#endif
