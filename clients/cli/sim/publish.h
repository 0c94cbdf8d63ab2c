/* The sending side of `sim` and `replay`: a native event stream, or a stand-in for DASTARD's ports.
 * Every call that can block returns false once ka_interrupted() is true. */
#ifndef KA_PUBLISH_H
#define KA_PUBLISH_H

#include "clients/cli/sim/dastard_array.h"
#include "proto/dastard/record.h"
#include "proto/dastard/summary.h"
#include "proto/wire/events.h"

typedef struct ka_publisher ka_publisher;

/* Bind a native stream. Returns NULL with the error. */
ka_publisher *ka_publisher_new(const char *endpoint, ka_error *error);

/* Bind DASTARD's ports at "HOST:BASE", "HOST" or "BASE"; NULL means 127.0.0.1:5500. It idles and starts
 * as `array` says before it returns, and answers SendAllStatus and sends ALIVE and TRIGGERRATE during the
 * calls below. Returns NULL with the error. */
ka_publisher *ka_publisher_new_dastard(const char *address, const ka_dastard_array *array, ka_error *error);

/* Deliver what is still queued, unless interrupted, and close. NULL is allowed. */
void ka_publisher_destroy(ka_publisher *publisher);

/* Where it listens, for messages. */
const char *ka_publisher_address(const ka_publisher *publisher);

/* A new publisher is lossless: a slow subscriber makes it wait, and so does the last one leaving.
 * Otherwise it drops messages, as an instrument would. */
void ka_publisher_set_lossless(ka_publisher *publisher, bool lossless);

/* Wait for this many subscribers. Those of a DASTARD also get its status before any pulse. */
bool ka_publisher_wait(ka_publisher *publisher, size_t subscribers);

/* Native streams only. Events of either kind go out in batches, when one is full and at each pause. */
bool ka_publisher_send(ka_publisher *publisher, const ka_event *event);

/* DASTARD only. `summary->index` is a place in `detectors`; error channels are allowed for here.
 * The coefficients, `phase` and `filt_value`, are sent if `summary->filtered`. The pulse's `record` may be
 * NULL. */
bool ka_publisher_send_summary(ka_publisher *publisher, const ka_summary *summary,
                               const ka_pulse_record *record);

/* Whether anybody has asked for whole records. */
bool ka_publisher_wants_records(const ka_publisher *publisher);

/* Announce the experiment's state. A native stream has no way to, and ignores it. */
void ka_publisher_set_label(ka_publisher *publisher, const char *label);

/* Send what is batched, then serve the ports for `seconds`, which may be 0 or less. */
bool ka_publisher_pause(ka_publisher *publisher, double seconds);

#endif
