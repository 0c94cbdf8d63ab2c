/* The lists of active and recent alerts, which alerts.c fills. */
#ifndef KA_ALERTS_BOOK_H
#define KA_ALERTS_BOOK_H

#include "alerts/kinds.h"
#include "proto/base/buffer.h"

typedef struct ka_alert {
    struct ka_alert *previous, *next;
    int64_t id, raised_ns, cleared_ns;
    ka_alert_kind kind;
    bool cleared;
    int64_t channel, column; /* -1 for none */
    char *source, *message;
} ka_alert;

/* All zeros, but for the sink, is empty. */
typedef struct {
    ka_alert_sink *sink;
    void *context;
    int64_t last_id;
    ka_alert *first, *last;
    size_t counts[KA_ALERT_KINDS];
    ka_alert *recent[KA_RECENT_ALERTS];
    size_t cleared_count;
    ka_buffer json;
} ka_alert_book;

void ka_book_free(ka_alert_book *book);

/* Returns the alert, which lasts until it is cleared. */
ka_alert *ka_book_raise(ka_alert_book *book, ka_alert_kind kind, int64_t channel, int64_t column,
                        const char *source, const char *message, int64_t now_ns);
void ka_book_reword(ka_alert *alert, const char *message);
void ka_book_clear(ka_alert_book *book, ka_alert *alert, int64_t now_ns);
void ka_book_write_active(const ka_alert_book *book, ka_buffer *out, const char *key);
void ka_book_write_recent(const ka_alert_book *book, ka_buffer *out, const char *key);

#endif
