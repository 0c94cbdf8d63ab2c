/* The daemon's state in Prometheus's text format. */
#ifndef KA_HTTP_METRICS_H
#define KA_HTTP_METRICS_H

#include "proto/base/buffer.h"

/* Write the metrics, from the replies to `status` and `overview`. An unknown value has no sample.
 * Returns false, and writes nothing, if either reply is a refusal. */
bool ka_metrics_write(ka_buffer *out, const ka_buffer *status_reply, const ka_buffer *overview_reply);

#endif
