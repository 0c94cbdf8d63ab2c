#include "alerts/alerts_book.h"

#include "proto/base/text.h"

#include <stdlib.h>

const char *ka_alert_kind_name(ka_alert_kind kind)
{
    static const char *const names[KA_ALERT_KINDS] = {
        "silent_channel", "resolution_degraded", "resolution_limit", "gain_step",       "heavy_cuts",
        "column_failed",  "source_lost",         "store_failing",    "store_set_aside", "clock_step"};
    return names[kind];
}

static void destroy(ka_alert *alert)
{
    if (alert) {
        free(alert->source);
        free(alert->message);
        free(alert);
    }
}

void ka_book_free(ka_alert_book *book)
{
    for (ka_alert *alert = book->first, *next; alert; alert = next) {
        next = alert->next;
        destroy(alert);
    }
    for (size_t i = 0; i < KA_RECENT_ALERTS; i++)
        destroy(book->recent[i]);
    ka_buffer_free(&book->json);
}

static void write_number_or_null(ka_buffer *out, const char *key, int64_t value)
{
    if (value >= 0)
        ka_json_integer(out, key, value);
    else
        ka_json_string(out, key, NULL);
}

static void write_alert(const ka_alert *alert, ka_buffer *out)
{
    ka_json_open(out, NULL, '{');
    ka_json_integer(out, "id", alert->id);
    ka_json_string(out, "state", alert->cleared ? "cleared" : "raised");
    ka_json_string(out, "kind", ka_alert_kind_name(alert->kind));
    ka_json_time(out, "time", alert->cleared ? alert->cleared_ns : alert->raised_ns);
    ka_json_time(out, "raised_time", alert->raised_ns);
    write_number_or_null(out, "channel", alert->channel);
    write_number_or_null(out, "column", alert->column);
    ka_json_string(out, "source", alert->source);
    ka_json_string(out, "message", alert->message);
    ka_json_close(out, '}');
}

static void announce(ka_alert_book *book, const ka_alert *alert)
{
    book->json.size = 0;
    write_alert(alert, &book->json);
    if (book->sink)
        book->sink(book->context, book->json.data, book->json.size, !alert->cleared, alert->message);
}

void ka_book_reword(ka_alert *alert, const char *message)
{
    char *copy = ka_copy_text(message);
    ka_text_make_safe(copy);
    free(alert->message);
    alert->message = copy;
}

ka_alert *ka_book_raise(ka_alert_book *book, ka_alert_kind kind, int64_t channel, int64_t column,
                        const char *source, const char *message, int64_t now_ns)
{
    ka_alert *alert = ka_allocate(1, sizeof *alert);
    *alert = (ka_alert){.previous = book->last,
                        .id = ++book->last_id,
                        .raised_ns = now_ns,
                        .kind = kind,
                        .channel = channel,
                        .column = column,
                        .source = source ? ka_copy_text(source) : NULL};
    ka_book_reword(alert, message);
    *(book->last ? &book->last->next : &book->first) = alert;
    book->last = alert;
    book->counts[kind]++;
    announce(book, alert);
    return alert;
}

void ka_book_clear(ka_alert_book *book, ka_alert *alert, int64_t now_ns)
{
    *(alert->previous ? &alert->previous->next : &book->first) = alert->next;
    *(alert->next ? &alert->next->previous : &book->last) = alert->previous;
    book->counts[alert->kind]--;
    alert->cleared = true;
    alert->cleared_ns = now_ns;
    ka_alert **place = &book->recent[book->cleared_count++ % KA_RECENT_ALERTS];
    destroy(*place);
    *place = alert;
    announce(book, alert);
}

void ka_book_write_active(const ka_alert_book *book, ka_buffer *out, const char *key)
{
    ka_json_open(out, key, '[');
    for (const ka_alert *alert = book->first; alert; alert = alert->next)
        write_alert(alert, out);
    ka_json_close(out, ']');
}

void ka_book_write_recent(const ka_alert_book *book, ka_buffer *out, const char *key)
{
    ka_json_open(out, key, '[');
    for (size_t i = 0; i < KA_RECENT_ALERTS; i++) {
        const ka_alert *alert = book->recent[(book->cleared_count + i) % KA_RECENT_ALERTS];
        if (alert)
            write_alert(alert, out);
    }
    ka_json_close(out, ']');
}
