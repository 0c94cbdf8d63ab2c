/* A channel has troubles, which come and go by the rules here. A trouble becomes an alert of its own unless
 * its column has failed, or looks about to. */
#include "alerts/alerts.h"

#include "alerts/alerts_book.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { TROUBLES = KA_ALERT_COLUMN_FAILED, MAX_COLUMNS = 65536, LEAST_COLUMN = 3, EVENTS_TO_RECOVER = 10 };

static const double SILENCE_SURPRISE = 21; /* -ln of the chance of a gap so long: under 1e-9 */
static const double LEAST_SILENCE_S = 30;
static const double LIMIT_SIGMAS = 3;
static const double CUTS_RECOVERED = 0.25; /* well under the share that is heavy, so that it does not flap */
static const double COLUMN_FAILED = 0.75, COLUMN_RECOVERED = 0.25; /* shares of its channels */
static const double COLUMN_SUSPECT = 0.2;                          /* the mean suspicion of the others */
static const double LEAST_HOLD_S = 3, MOST_HOLD_S = 300;

typedef struct {
    bool on;
    bool covered; /* it has been part of a column's alert */
    int64_t since_clock_ns;
    ka_alert *alert;
} trouble;

typedef struct {
    uint32_t channel;
    unsigned gain_steps;
    uint64_t last_update; /* that had it */
    int64_t last_event_ns, gain_step_ns;
    double usual_rate_hz, usual_events;
    uint64_t events_when_silent;
    bool was_disabled; /* and has had no event since, so that its silence means nothing */
    double suspicion;  /* 0 to 1: how near it is to a trouble that has no alert yet */
    trouble troubles[TROUBLES];
} watched;

typedef struct {
    unsigned members, troubled, by_kind[TROUBLES];
    double suspicion;
    ka_alert *alert;
} column;

struct ka_alerts {
    ka_alert_book book;
    watched *channels;
    size_t count, capacity;
    uint32_t *index; /* open addressing over 2 * capacity places: one more than a position in `channels` */
    column *columns;
    size_t column_count;
    ka_alert **named; /* those from ka_alerts_raise */
    size_t named_count;
    uint64_t updates;
    double limit_ev;
};

static double seconds(int64_t from_ns, int64_t to_ns)
{
    return ((double)to_ns - (double)from_ns) * 1e-9;
}

/* A clock that was set back ends a wait too, instead of stretching it. */
static bool elapsed(int64_t from_ns, int64_t to_ns, double span_s)
{
    return fabs(seconds(from_ns, to_ns)) >= span_s;
}

ka_alerts *ka_alerts_new(ka_alert_sink *sink, void *context)
{
    ka_alerts *alerts = ka_allocate(1, sizeof *alerts);
    alerts->book.sink = sink;
    alerts->book.context = context;
    return alerts;
}

void ka_alerts_destroy(ka_alerts *alerts)
{
    if (!alerts)
        return;
    ka_book_free(&alerts->book);
    free(alerts->channels);
    free(alerts->index);
    free(alerts->columns);
    free((void *)alerts->named);
    free(alerts);
}

static uint32_t *place_of(const ka_alerts *alerts, uint32_t channel)
{
    size_t mask = 2 * alerts->capacity - 1,
           at = (size_t)(channel * UINT64_C(0x9e3779b97f4a7c15) >> 32) & mask;
    while (alerts->index[at] && alerts->channels[alerts->index[at] - 1].channel != channel)
        at = (at + 1) & mask;
    return &alerts->index[at];
}

static void build_index(ka_alerts *alerts)
{
    free(alerts->index);
    alerts->index = ka_allocate(2 * alerts->capacity, sizeof *alerts->index);
    for (size_t i = 0; i < alerts->count; i++)
        *place_of(alerts, alerts->channels[i].channel) = (uint32_t)i + 1;
}

static watched *watch(ka_alerts *alerts, const ka_observation *seen)
{
    uint32_t position = alerts->capacity ? *place_of(alerts, seen->channel) : 0;
    if (position)
        return &alerts->channels[position - 1];
    if (alerts->count == alerts->capacity) {
        alerts->capacity = alerts->capacity ? 2 * alerts->capacity : 16;
        alerts->channels = ka_resize(alerts->channels, alerts->capacity, sizeof(watched));
        build_index(alerts);
    }
    alerts->channels[alerts->count] = (watched){.channel = seen->channel, .gain_steps = seen->gain_steps};
    *place_of(alerts, seen->channel) = (uint32_t)alerts->count + 1;
    return &alerts->channels[alerts->count++];
}

static void drop_alert(ka_alerts *alerts, ka_alert **alert, int64_t now_ns)
{
    if (*alert)
        ka_book_clear(&alerts->book, *alert, now_ns);
    *alert = NULL;
}

static void forget_absent(ka_alerts *alerts, int64_t now_ns)
{
    size_t kept = 0;
    for (size_t i = 0; i < alerts->count; i++) {
        watched *w = &alerts->channels[i];
        if (w->last_update == alerts->updates)
            alerts->channels[kept++] = *w;
        else
            for (int kind = 0; kind < TROUBLES; kind++)
                drop_alert(alerts, &w->troubles[kind].alert, now_ns);
    }
    alerts->count = kept;
    build_index(alerts);
}

/* A reset makes a channel forget its last event, and may come just as it dies, so that is remembered here. */
static bool note_last_event(watched *w, const ka_observation *seen)
{
    bool heard = seen->last_event_ns && seen->last_event_ns != w->last_event_ns;
    if (heard)
        w->last_event_ns = seen->last_event_ns;
    else if (!seen->last_event_ns && w->last_event_ns > seen->clock_ns)
        w->last_event_ns = seen->resumed_ns; /* the clock has stepped back */
    return heard;
}

static bool is_silent(watched *w, const ka_observation *seen)
{
    bool heard = note_last_event(w, seen);
    int64_t since_ns = w->last_event_ns > seen->resumed_ns ? w->last_event_ns : seen->resumed_ns;
    double gap_s = fmax(seconds(since_ns, seen->clock_ns), 0);
    w->was_disabled &= !heard;
    /* A window that has begun to empty understates the rate, so a fuller one from before is kept. */
    if (!w->was_disabled && seen->rate_hz > 0 && seen->window_events > 0 &&
        ((heard && gap_s < LEAST_SILENCE_S) || seen->window_events > w->usual_events)) {
        w->usual_rate_hz = seen->rate_hz;
        w->usual_events = seen->window_events;
    }
    if (w->troubles[KA_ALERT_SILENT_CHANNEL].on)
        return seen->events - w->events_when_silent < EVENTS_TO_RECOVER;
    if (seen->stale || !w->last_event_ns || w->usual_events == 0)
        return false;
    /* With the rate known only from n events, a gap g has the chance (1 + g rate / n)^-n. */
    double surprise = w->usual_events * log1p(gap_s * w->usual_rate_hz / w->usual_events);
    w->suspicion = fmax(w->suspicion, fmin(surprise / SILENCE_SURPRISE, 1));
    w->events_when_silent = seen->events;
    return surprise >= SILENCE_SURPRISE && gap_s >= LEAST_SILENCE_S;
}

static bool is_over_limit(watched *w, const ka_observation *seen, double limit_ev, bool same_limit)
{
    bool was = w->troubles[KA_ALERT_RESOLUTION_LIMIT].on && same_limit;
    if (limit_ev == 0 || isnan(seen->fwhm_ev))
        return was;
    if (was)
        return fmax(seen->fwhm_hi_ev, seen->fwhm_ev) >= limit_ev;
    if (seen->fwhm_ev > limit_ev)
        w->suspicion = fmax(w->suspicion, 0.5);
    return seen->fwhm_ev - LIMIT_SIGMAS * fmax(seen->fwhm_ev - seen->fwhm_lo_ev, 0) > limit_ev;
}

static bool has_stepped(watched *w, const ka_observation *seen)
{
    if (seen->gain_expected)
        return false;
    if (seen->gain_steps <= w->gain_steps)
        return w->troubles[KA_ALERT_GAIN_STEP].on &&
               !elapsed(w->gain_step_ns, seen->clock_ns, KA_PASSING_ALERT_NS * 1e-9);
    w->gain_step_ns = seen->clock_ns;
    return true;
}

static void describe(char *text, size_t size, ka_alert_kind kind, const watched *w,
                     const ka_observation *seen, double limit_ev)
{
    unsigned channel = seen->channel;
    if (kind == KA_ALERT_SILENT_CHANNEL)
        snprintf(text, size, "channel %u has been silent for %.0f s", channel,
                 fmax(seconds(w->last_event_ns, seen->clock_ns), 0));
    else if (kind == KA_ALERT_RESOLUTION_DEGRADED)
        snprintf(text, size, "channel %u has worsened from %.2f to about %.1f eV", channel,
                 seen->trend.reference_fwhm_ev, seen->trend.recent_fwhm_ev);
    else if (kind == KA_ALERT_RESOLUTION_LIMIT && isfinite(seen->fwhm_ev))
        snprintf(text, size, "channel %u is at %.2f eV, over the limit of %g eV", channel, seen->fwhm_ev,
                 limit_ev);
    else if (kind == KA_ALERT_RESOLUTION_LIMIT)
        snprintf(text, size, "channel %u was over the limit of %g eV when it was last fitted", channel,
                 limit_ev);
    else if (kind == KA_ALERT_HEAVY_CUTS)
        snprintf(text, size,
                 "%.0f%% of the recent pulses of channel %u were cut; check its rate, noise and baseline",
                 100 * seen->recent_cut_share, channel);
    else if (seen->gain_ratio > 0 && isfinite(seen->gain_ratio))
        snprintf(text, size, "the gain of channel %u has stepped by %+.3g%%", channel,
                 100 * (seen->gain_ratio - 1));
    else
        snprintf(text, size, "the gain of channel %u has stepped", channel);
}

static void judge(watched *w, const ka_observation *seen, double limit_ev, bool same_limit)
{
    bool on[TROUBLES] = {false};
    w->suspicion = 0;
    if (seen->disabled) {
        w->usual_events = 0;
        w->was_disabled = true;
        note_last_event(w, seen);
    } else {
        w->suspicion = fmin(fmax(seen->trend.evidence, 0), 1);
        on[KA_ALERT_SILENT_CHANNEL] = is_silent(w, seen);
        on[KA_ALERT_RESOLUTION_DEGRADED] = seen->trend.degraded;
        on[KA_ALERT_RESOLUTION_LIMIT] = is_over_limit(w, seen, limit_ev, same_limit);
        on[KA_ALERT_GAIN_STEP] = has_stepped(w, seen);
        on[KA_ALERT_HEAVY_CUTS] = seen->heavy_cuts || (w->troubles[KA_ALERT_HEAVY_CUTS].on &&
                                                       seen->recent_cut_share > CUTS_RECOVERED);
    }
    bool reported = false;
    for (int kind = 0; kind < TROUBLES; kind++) {
        trouble *t = &w->troubles[kind];
        if (on[kind] && !t->on)
            *t = (trouble){.since_clock_ns = seen->clock_ns};
        t->on = on[kind];
        reported |= t->alert != NULL;
        w->suspicion = t->on ? 1 : w->suspicion;
    }
    w->suspicion = reported ? 0 : w->suspicion;
}

static column *column_of(ka_alerts *alerts, const ka_observation *seen)
{
    if (seen->disabled || seen->column < 0 || seen->column >= MAX_COLUMNS)
        return NULL;
    while ((size_t)seen->column >= alerts->column_count) {
        size_t had = alerts->column_count;
        alerts->column_count = had ? 2 * had : 16;
        alerts->columns = ka_resize(alerts->columns, alerts->column_count, sizeof(column));
        memset(alerts->columns + had, 0, (alerts->column_count - had) * sizeof(column));
    }
    return &alerts->columns[seen->column];
}

static void count_member(column *c, const watched *w)
{
    bool troubled = false;
    for (int kind = 0; kind < TROUBLES; kind++) {
        c->by_kind[kind] += w->troubles[kind].on;
        troubled |= w->troubles[kind].on;
    }
    c->members++;
    c->troubled += troubled;
    c->suspicion += w->suspicion;
}

static void judge_column(ka_alerts *alerts, size_t number, int64_t now_ns)
{
    static const char *const words[TROUBLES] = {"silent", "worse than before", "over the limit",
                                                "with a gain step", "losing pulses to the cuts"};
    column *c = &alerts->columns[number];
    if (c->members < LEAST_COLUMN || c->troubled <= COLUMN_RECOVERED * c->members) {
        drop_alert(alerts, &c->alert, now_ns);
    } else if (c->alert || c->troubled >= COLUMN_FAILED * c->members) {
        ka_buffer text = {0};
        ka_buffer_printf(&text, "column %zu has failed: of its %u channels", number, c->members);
        for (int kind = 0; kind < TROUBLES; kind++)
            if (c->by_kind[kind])
                ka_buffer_printf(&text, ", %u %s", c->by_kind[kind], words[kind]);
        if (c->alert)
            ka_book_reword(c->alert, text.data);
        else
            c->alert = ka_book_raise(&alerts->book, KA_ALERT_COLUMN_FAILED, -1, (int64_t)number, NULL,
                                     text.data, now_ns);
        ka_buffer_free(&text);
    }
}

/* Whether a trouble should wait, to see if the rest of its column follows, or has just recovered ahead of it.
 */
static bool is_held(const trouble *t, const watched *w, const column *c, const ka_observation *seen)
{
    if (!c || c->members < LEAST_COLUMN)
        return false;
    bool suspect = t->covered || c->suspicion - w->suspicion > COLUMN_SUSPECT * (c->members - 1);
    return !seen->stale && !elapsed(t->since_clock_ns, seen->clock_ns, suspect ? MOST_HOLD_S : LEAST_HOLD_S);
}

static void report(ka_alerts *alerts, watched *w, const ka_observation *seen, int64_t now_ns)
{
    const column *c = column_of(alerts, seen);
    char text[160];
    for (ka_alert_kind kind = 0; kind < (ka_alert_kind)TROUBLES; kind++) {
        trouble *t = &w->troubles[kind];
        if (!t->on) {
            drop_alert(alerts, &t->alert, now_ns);
        } else if (c && c->alert) {
            if (t->alert) {
                snprintf(text, sizeof text, "channel %u is now part of the alert for column %d",
                         (unsigned)seen->channel, (int)seen->column);
                ka_book_reword(t->alert, text);
            }
            drop_alert(alerts, &t->alert, now_ns);
            *t = (trouble){.on = true, .covered = true, .since_clock_ns = seen->clock_ns};
        } else if (!t->alert && !is_held(t, w, c, seen)) {
            describe(text, sizeof text, kind, w, seen, alerts->limit_ev);
            t->alert = ka_book_raise(&alerts->book, kind, seen->channel, seen->column, NULL, text, now_ns);
        } else if (t->alert && kind == KA_ALERT_GAIN_STEP && seen->gain_steps > w->gain_steps) {
            describe(text, sizeof text, kind, w, seen, alerts->limit_ev);
            ka_book_reword(t->alert, text);
        }
    }
    w->gain_steps = seen->gain_steps;
}

void ka_alerts_update(ka_alerts *alerts, const ka_observation *channels, size_t count, double limit_fwhm_ev,
                      int64_t now_ns)
{
    double limit_ev = limit_fwhm_ev > 0 ? limit_fwhm_ev : 0;
    bool same_limit = limit_ev == alerts->limit_ev;
    alerts->limit_ev = limit_ev;
    alerts->updates++;
    for (size_t i = 0; i < alerts->column_count; i++)
        alerts->columns[i] = (column){.alert = alerts->columns[i].alert};
    for (size_t i = 0; i < count; i++) {
        watched *w = watch(alerts, &channels[i]);
        w->last_update = alerts->updates;
        judge(w, &channels[i], limit_ev, same_limit);
        column *c = column_of(alerts, &channels[i]);
        if (c)
            count_member(c, w);
    }
    if (alerts->count > count)
        forget_absent(alerts, now_ns);
    for (size_t i = 0; i < alerts->column_count; i++)
        judge_column(alerts, i, now_ns);
    for (size_t i = 0; i < count; i++)
        report(alerts, watch(alerts, &channels[i]), &channels[i], now_ns);
}

/* Returns named_count if it is not active. */
static size_t find_named(const ka_alerts *alerts, ka_alert_kind kind, const char *source)
{
    size_t at = 0;
    for (; at < alerts->named_count; at++) {
        const ka_alert *alert = alerts->named[at];
        if (alert->kind == kind &&
            (source && alert->source ? !strcmp(source, alert->source) : source == alert->source))
            break;
    }
    return at;
}

void ka_alerts_raise(ka_alerts *alerts, ka_alert_kind kind, const char *source, const char *message,
                     int64_t now_ns)
{
    size_t at = find_named(alerts, kind, source);
    if (at < alerts->named_count) {
        ka_book_reword(alerts->named[at], message);
        return;
    }
    alerts->named = (ka_alert **)ka_resize((void *)alerts->named, at + 1, sizeof(ka_alert *));
    alerts->named[at] = ka_book_raise(&alerts->book, kind, -1, -1, source, message, now_ns);
    alerts->named_count++;
}

void ka_alerts_clear(ka_alerts *alerts, ka_alert_kind kind, const char *source, int64_t now_ns)
{
    size_t at = find_named(alerts, kind, source);
    if (at == alerts->named_count)
        return;
    ka_alert *alert = alerts->named[at];
    alerts->named[at] = alerts->named[--alerts->named_count];
    ka_book_clear(&alerts->book, alert, now_ns);
}

size_t ka_alerts_active_count(const ka_alerts *alerts)
{
    size_t count = 0;
    for (int kind = 0; kind < KA_ALERT_KINDS; kind++)
        count += alerts->book.counts[kind];
    return count;
}

size_t ka_alerts_count_of(const ka_alerts *alerts, ka_alert_kind kind)
{
    return alerts->book.counts[kind];
}

void ka_alerts_write_active(const ka_alerts *alerts, ka_buffer *out, const char *key)
{
    ka_book_write_active(&alerts->book, out, key);
}

void ka_alerts_write_recent(const ka_alerts *alerts, ka_buffer *out, const char *key)
{
    ka_book_write_recent(&alerts->book, out, key);
}
