#include "transport/http/backlog.h"

#include "proto/base/buffer.h"

#include <stdlib.h>
#include <string.h>

struct ka_http_event {
    size_t references, size;
    size_t head_size; /* of the first line, which has the name */
    bool is_alert;
    char bytes[];
};

typedef struct entry {
    struct entry *next;
    ka_http_event *event;
} entry;

struct ka_backlog {
    entry *first, **end;
    size_t sent; /* bytes of the first entry */
    size_t alerts;
};

static ka_http_event *event_of_size(size_t size)
{
    ka_http_event *event = ka_resize(NULL, 1, sizeof *event + size + 1);
    *event = (ka_http_event){.references = 1, .size = size};
    return event;
}

ka_http_event *ka_http_event_new(const char *name, const char *json, size_t size)
{
    size_t head_size = strlen("event: \n") + strlen(name);
    ka_http_event *event = event_of_size(head_size + strlen("data: \n\n") + size);
    event->head_size = head_size;
    event->is_alert = strcmp(name, "alert") == 0;
    char *data = stpcpy(stpcpy(stpcpy(event->bytes, "event: "), name), "\ndata: ");
    char *end = mempcpy(data, json, size);

    /* In JSON a line break is only white space; here it would end the field. */
    for (const char *mark = "\r\n"; *mark; mark++)
        for (char *at = data; (at = memchr(at, *mark, (size_t)(end - at)));)
            *at = ' ';
    stpcpy(end, "\n\n");
    return event;
}

void ka_http_event_release(ka_http_event *event)
{
    if (--event->references == 0)
        free(event);
}

/* Takes over a reference. */
static void append(ka_backlog *backlog, ka_http_event *event)
{
    entry *added = ka_allocate(1, sizeof *added);
    added->event = event;
    backlog->alerts += event->is_alert;
    *backlog->end = added;
    backlog->end = &added->next;
}

static void drop(ka_backlog *backlog, entry **link)
{
    entry *dropped = *link;
    *link = dropped->next;
    if (!*link)
        backlog->end = link;
    backlog->alerts -= dropped->event->is_alert;
    ka_http_event_release(dropped->event);
    free(dropped);
}

ka_backlog *ka_backlog_new(void)
{
    static const char opening[] = "retry: 1000\n\n";
    ka_backlog *backlog = ka_allocate(1, sizeof *backlog);
    backlog->end = &backlog->first;
    ka_http_event *event = event_of_size(strlen(opening));
    stpcpy(event->bytes, opening);
    append(backlog, event);
    return backlog;
}

void ka_backlog_destroy(ka_backlog *backlog)
{
    if (!backlog)
        return;
    while (backlog->first)
        drop(backlog, &backlog->first);
    free(backlog);
}

static bool same_name(const ka_http_event *a, const ka_http_event *b)
{
    return a->head_size == b->head_size && memcmp(a->bytes, b->bytes, a->head_size) == 0;
}

bool ka_backlog_add(ka_backlog *backlog, ka_http_event *event)
{
    if (event->is_alert && backlog->alerts >= KA_MAX_BACKLOG_ALERTS)
        return false;
    event->references++;
    if (!event->is_alert) {
        /* Replace the queued event in place. At the back of the queue, a slow reader might never reach it. */
        for (entry *at = backlog->sent ? backlog->first->next : backlog->first; at; at = at->next) {
            if (same_name(at->event, event)) {
                ka_http_event_release(at->event);
                at->event = event;
                return true;
            }
        }
    }
    append(backlog, event);
    return true;
}

size_t ka_backlog_take(ka_backlog *backlog, char *bytes, size_t size)
{
    size_t taken = 0;
    while (backlog->first && taken < size) {
        const ka_http_event *event = backlog->first->event;
        size_t left = event->size - backlog->sent, part = left < size - taken ? left : size - taken;
        memcpy(bytes + taken, event->bytes + backlog->sent, part);
        taken += part;
        backlog->sent += part;
        if (part == left) {
            backlog->sent = 0;
            drop(backlog, &backlog->first);
        }
    }
    return taken;
}
