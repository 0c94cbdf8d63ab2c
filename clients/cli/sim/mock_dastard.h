/* The control and status ports of the stand-in for DASTARD. publish.c drives it. */
#ifndef KA_MOCK_DASTARD_H
#define KA_MOCK_DASTARD_H

#include "clients/cli/sim/dastard_array.h"
#include "proto/base/error.h"
#include "proto/dastard/summary.h"

#include <zmq.h>

typedef struct ka_mock ka_mock;

/* It is idle at first. Returns NULL with the error. */
ka_mock *ka_mock_new(void *context, const char *host, unsigned base_port, const ka_dastard_array *array,
                     ka_error *error);
void ka_mock_destroy(ka_mock *mock);

/* The two sockets to wait on, and the work to do after a wait. */
void ka_mock_poll_items(const ka_mock *mock, zmq_pollitem_t items[2]);
void ka_mock_serve(ka_mock *mock);

size_t ka_mock_subscribers(const ka_mock *mock);
void ka_mock_send_all_status(ka_mock *mock);

/* Its source begins to start, and says that it is running though it has no channels yet; then it has started.
 */
void ka_mock_begin_start(ka_mock *mock);
void ka_mock_finish_start(ka_mock *mock, const ka_dastard_array *array);

/* Change the state, just after the last trigger or else at the first. START and STOP are the writing's. */
void ka_mock_set_label(ka_mock *mock, const char *label);

/* Count a detector's trigger for TRIGGERRATE, and return the index that its summaries carry. */
uint16_t ka_mock_trigger(ka_mock *mock, size_t detector, int64_t time_ns);

#endif
