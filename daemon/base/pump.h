/* ZeroMQ sockets on a libuv loop. */
#ifndef KA_PUMP_H
#define KA_PUMP_H

#include "proto/base/error.h"

#include <uv.h>
#include <zmq.h>

/* Owns a ZeroMQ context and every socket made through it. */
typedef struct ka_pump ka_pump;

ka_pump *ka_pump_new(uv_loop_t *loop);

/* Close the sockets. The loop's next turn frees the pump. */
void ka_pump_destroy(ka_pump *pump);

/* Read the waiting messages, but stop at `end_ns`, so that a flood cannot starve other work.
 * Returns false to leave them waiting until something else wakes the loop. */
typedef bool ka_reader(void *context, void *socket, int64_t end_ns);

/* Wake the loop for such a reader, unless that is already arranged. */
void ka_pump_wake_in(ka_pump *pump, uint64_t milliseconds);

/* Leave every socket unread, or read them again. */
void ka_pump_set_reading(ka_pump *pump, bool reading);

/* A socket that is read by `reader`, which may be NULL, in the order of creation. Ends the process if the
 * system is out of sockets. */
void *ka_pump_socket(ka_pump *pump, int type, ka_reader *reader, void *context);

/* Tell `observer` of a socket's ZMQ_EVENT_* `events`. */
typedef void ka_observer(void *context, int event);
void ka_pump_observe(ka_pump *pump, void *socket, int events, ka_observer *observer, void *context);

/* Tell the observers now of all that has happened. */
void ka_pump_catch_up(ka_pump *pump);

/* Returns false, with the reason, unless the text is a tcp:// or ipc:// endpoint. */
bool ka_endpoint_check(const char *text, ka_error *error);

void ka_socket_set(void *socket, int option, int value);
void ka_socket_set_max_message(void *socket, int64_t bytes);

/* Receive the first `max` frames of one message, to be closed, and drop any more.
 * Returns how many frames it had; 0 if there is none. */
size_t ka_socket_receive(void *socket, zmq_msg_t *frames, size_t max);
void ka_frames_close(zmq_msg_t *frames, size_t count, size_t max);

/* For uv_close: frees the handle's `data`. */
void ka_free_handle_data(uv_handle_t *handle);

#endif
