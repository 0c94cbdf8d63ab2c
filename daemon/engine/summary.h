/* The array as a whole: its sum, quartiles and yield, and the same for each column and row. */
#ifndef KA_ARRAY_SUMMARY_H
#define KA_ARRAY_SUMMARY_H

#include "channel/array.h"
#include "store/types.h"

/* Write the `array/` update from the channels' latest results, and return its main numbers. The array must be
 * sorted. It changes nothing, so a worker may call it. */
ka_history_array ka_summary_write(ka_buffer *out, const ka_array *array, const ka_fit_setup *setup,
                                  int64_t time_ns, ka_fitter *fitter);

#endif
