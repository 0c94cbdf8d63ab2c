/* What a command is, and what its handler works with. */
#ifndef KA_COMMANDS_CALL_H
#define KA_COMMANDS_CALL_H

#include "base/workers.h"
#include "checkpoint/checkpoint.h"
#include "engine/engine.h"
#include "engine/shapes.h"

#include <stdatomic.h>

/* What commands use of the daemon. It outlives them. */
typedef struct {
    ka_engine *engine;
    ka_workers *workers;
    struct ka_dispatcher *dispatcher; /* for a command that is made of others */
    ka_alerts *alerts;
    ka_store *store; /* NULL if it is off */
    ka_checkpoint *checkpoint;
    const char *updates, *commands, *http; /* the addresses as bound; `http` is NULL if it is off */
    int64_t started_ns, started_steady_ns;
    size_t pending_results;     /* reserved by the calls under way */
    atomic_size_t unsent_bytes; /* of replies that clients have not yet read */
    bool overview_due;          /* dashboards lack a change */
} ka_services;

typedef struct ka_call ka_call;

/* A command: a row of commands/table.c. */
typedef struct {
    ka_request_form form;
    /* Refuse a request whose keys do not go together. May be NULL. */
    bool (*check)(const ka_request *request, ka_error *error);
    /* Whether a request changes nothing. Without this, the command counts as one that writes: it is refused
     * to a client that may only read, and waits for earlier changes. */
    bool (*only_reads)(const ka_request *request);
    /* It ends, now or later, in ka_call_reply or ka_call_refuse; or it returns false, and is refused with its
     * error. */
    bool (*handle)(ka_call *call, ka_error *error);
    bool never_busy;  /* it is answered however many others wait */
    bool reads_array; /* it is handled as a reader of the engine, between rounds */
} ka_command_type;

/* For `only_reads`. */
bool ka_always(const ka_request *request);

/* One request, from its arrival to its reply. */
struct ka_call {
    ka_services *services;
    const ka_command_type *type;
    ka_request request;
    size_t reserved;       /* its share of the pending results */
    ka_shape_cache shapes; /* of its lines, if the engine has no room to keep them */
    void (*finish)(ka_call *call, ka_buffer *reply);
};

/* Begin the reply with ka_reply_open. This closes its object, takes its bytes, and frees the call. */
void ka_call_reply(ka_call *call, ka_buffer *reply);
void ka_call_refuse(ka_call *call, const ka_error *error);

/* Refuse it because the daemon is stopping. */
void ka_call_abandon(ka_call *call);

/* Reply with what a job wrote, or abandon the call if it never `ran`. Takes the bytes. */
void ka_call_reply_from_worker(ka_call *call, ka_buffer *reply, bool ran);

/* Reply with the members that `write` gives. Returns true. */
bool ka_call_answer(ka_call *call, void (*write)(const ka_services *services, ka_buffer *out));

enum { KA_BYTES_PER_RESULT = 1000 };

/* Count so many results against the limit on pending work. Returns false if the daemon is too busy. */
bool ka_call_reserve(ka_call *call, size_t results, ka_error *error);

/* The channels that the request names, in order and once each, or else all enabled ones.
 * Returns false if one is unknown. */
bool ka_call_channels(const ka_call *call, ka_numbers *numbers, ka_error *error);

/* The request's one `channel`, which it must have. Returns NULL if that is unknown. */
const ka_channel *ka_call_channel(const ka_call *call, ka_error *error);

/* Returns false if there is no store. */
bool ka_call_needs_store(const ka_call *call, ka_error *error);

#endif
