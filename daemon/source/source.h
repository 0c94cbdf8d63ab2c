/* A stream of events on its way into the array: a native publisher, or a DASTARD. */
#ifndef KA_SOURCE_H
#define KA_SOURCE_H

#include "base/log.h"
#include "base/runner.h"
#include "channel/array.h"
#include "source/subscription.h"

typedef struct ka_source ka_source;
typedef struct ka_inbox ka_inbox;

/* What sources need of the engine. It outlives them. */
typedef struct {
    uv_loop_t *loop;
    ka_pump *pump;
    ka_inbox *inbox;
    ka_array *array; /* to be changed only from the inbox */
    const ka_settings *settings;
    /* The experiment's state has changed, at `time_ns` on the source's clock, or with 0 just now. */
    void (*labelled)(void *context, ka_source *source, const char *label, int64_t time_ns);
    bool (*rearranged)(void *context); /* for the inbox: channels' numbers or places have changed */
    void *context;
    const ka_runner *runner;
    bool records; /* take whole records where there are some */
} ka_source_host;

/* A kind of source: a row of source/kinds.c. */
typedef struct {
    const char *name;         /* in `status` */
    const char *title;        /* before its address in the log */
    const char *flag, *value; /* kalphad's flag, which takes an address and may be repeated */
    const char *help;
    bool has_records;
    /* Returns false, with the reason, if the address makes no sense. */
    bool (*check)(const char *address, ka_error *error);
    /* Returns NULL with the error. */
    ka_source *(*open)(const ka_source_host *host, const char *address, ka_error *error);
    void (*close)(ka_source *source);

    /* The rest may be NULL. */
    void (*tick)(ka_source *source);
    /* Whether the instrument is there, although it has no port for events yet. */
    bool (*is_present)(const ka_source *source);
    /* Set its channels' places, numbering its columns on from `*columns`. */
    void (*place)(const ka_source *source, int32_t *columns);
    /* Add to its entry in `status`. */
    void (*write)(const ka_source *source, ka_buffer *out);
    /* Write what it must remember across a restart, and take that back. */
    void (*save)(const ka_source *source, ka_buffer *out);
    void (*restore)(ka_source *source, const void *bytes, size_t size);
} ka_source_kind;

/* The first member of each kind's own struct. */
struct ka_source {
    const ka_source_kind *kind;
    const ka_source_host *host;
    char name[320];
    ka_subscription subscription;
    ka_feed feed;
    uint64_t events, bad_messages, lost_messages;
    uint64_t logged[KA_FATE_COUNT]; /* the fates' counts when they were last logged */

    /* Silence is timed on `awake_ns`, which stands still while the daemon itself is held up. */
    bool heard; /* since the last tick */
    int64_t ticked_ns, awake_ns, heard_awake_ns;

    /* What the kind knows of the next events: see ka_feed and ka_clock. */
    bool by_index, restarted;

    /* For the inbox. */
    size_t waiting_bytes;
    int64_t arrived_ns, taken_ns; /* the times of the last and of about the first event that wait */
    int64_t record_second;
    size_t records_in_round;

    /* For the engine: its clock at the last tick and at its last step, and the end of the present slice. */
    int64_t recorded_ns, stepped_ns, slice_end_ns;
    uint64_t announced_steps;
    bool announced_live;

    char last_error[sizeof(ka_error)]; /* or empty */
    ka_log_gate gate;
};

/* Call a few times a second, with the steady time: it times silence, and logs refused events. */
void ka_source_tick(ka_source *source, int64_t now_ns);

/* Whether it has sent no events for `stale_after`. */
bool ka_source_is_silent(const ka_source *source);

/* Write its entry in `status`. */
void ka_source_write(const ka_source *source, bool unread, ka_buffer *out);

/* The key of a fate in `status`. */
const char *ka_fate_name(ka_fate fate);

/* For the kinds: count an event that is not for the array, and count a message as bad. */
void ka_source_pass_over(ka_source *source, ka_fate fate);
void ka_source_refuse(ka_source *source, const ka_error *error);

/* Log a problem, and show it in `status`. */
void ka_source_complain(ka_source *source, const ka_error *error);

#endif
