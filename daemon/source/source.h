/* A stream of events on its way into the array: a native publisher, or a DASTARD. */
#ifndef KA_SOURCE_H
#define KA_SOURCE_H

#include "base/log.h"
#include "channel/array.h"
#include "source/subscription.h"

typedef struct ka_source ka_source;

/* What sources need of the daemon. It outlives them. */
typedef struct {
    uv_loop_t *loop;
    ka_pump *pump;
    ka_array *array;
    const ka_settings *settings;
    void (*labelled)(void *context, ka_source *source, const char *label); /* the experiment's state */
    void (*rearranged)(void *context);                                     /* channels' numbers or places */
    void *context;
} ka_source_host;

typedef struct {
    const char *name;
    void (*tick)(ka_source *source);
    /* Set its channels' places, numbering its columns on from `*columns`. */
    void (*place)(const ka_source *source, int32_t *columns);
    void (*write)(const ka_source *source, ka_buffer *out);
    void (*close)(ka_source *source);
} ka_source_kind;

/* The first member of each kind's own struct. */
struct ka_source {
    const ka_source_kind *kind;
    const ka_source_host *host;
    char name[320];
    ka_subscription subscription;
    ka_feed feed;
    uint64_t events, bad_messages, lost_messages;
    uint64_t logged[KA_FATE_COUNT];    /* the fates' counts when they were last logged */
    uint64_t announced_steps;          /* for the daemon */
    bool announced_live;               /* likewise */
    char last_error[sizeof(ka_error)]; /* or empty */
    ka_log_gate gate;
};

/* Both return NULL if the address makes no sense. A DASTARD's is HOST[:BASE][+OFFSET]. */
ka_source *ka_native_new(const ka_source_host *host, const char *endpoint, ka_error *error);
ka_source *ka_dastard_new(const ka_source_host *host, const char *address, ka_error *error);

/* Call it after ka_pump_destroy. The loop may need another turn afterwards. */
void ka_source_destroy(ka_source *source);

/* Call a few times a second: it notices silence, and logs refused events. */
void ka_source_tick(ka_source *source);

/* Write its entry in `status`. */
void ka_source_write(const ka_source *source, ka_buffer *out);

/* The key of a fate in `status`. */
const char *ka_fate_name(ka_fate fate);

/* For the kinds: count events as received, and count a message as bad. */
void ka_source_heard(ka_source *source, size_t events);
void ka_source_refuse(ka_source *source, const ka_error *error);

#endif
