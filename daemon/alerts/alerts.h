/* Which alerts are active. Pure book-keeping: `now_ns`, the Unix time that alerts are stamped with, decides
 * nothing. docs/alerts.md has the rules. */
#ifndef KA_ALERTS_H
#define KA_ALERTS_H

#include "alerts/kinds.h"
#include "alerts/trend.h"
#include "proto/base/buffer.h"

/* The life of an alert for something that happened once, such as a step of the gain or of a clock. */
#define KA_PASSING_ALERT_NS INT64_C(600000000000)

/* One channel at a tick. Its times are event times. */
typedef struct {
    uint32_t channel;
    int32_t column;      /* below 65,536; -1 if unknown */
    unsigned gain_steps; /* so far; a rise from one tick to the next is a step */
    bool gain_expected;  /* a mark has since been set at the last of them */
    bool heavy_cuts;     /* `recent_cut_share` is surely more than pile-up explains */
    bool disabled;
    bool stale;            /* it has no source */
    int64_t clock_ns;      /* its source's clock */
    int64_t resumed_ns;    /* that clock just after it last jumped, by more than 5 s or backwards; or 0 */
    int64_t last_event_ns; /* 0 if there has been none */
    uint64_t events;       /* a running count of its events, in range or not */
    double window_events;  /* those of them in the window */
    double rate_hz;        /* over the window; the rate before a silence is remembered here */
    ka_trend_verdict trend;
    double fwhm_ev, fwhm_lo_ev, fwhm_hi_ev; /* NaN without a fit */
    double gain_ratio;                      /* of the last step, new over old */
    double recent_cut_share;                /* of its last few hundred pulses */
} ka_observation;

typedef struct ka_alerts ka_alerts;

ka_alerts *ka_alerts_new(ka_alert_sink *sink, void *context);
void ka_alerts_destroy(ka_alerts *alerts);

/* Judge every channel, each given once, in any order; one that is left out loses its alerts.
 * `limit_fwhm_ev` is 0 or NaN for no limit. */
void ka_alerts_update(ka_alerts *alerts, const ka_observation *channels, size_t count, double limit_fwhm_ev,
                      int64_t now_ns);

/* Raise or clear one of the kinds from KA_ALERT_SOURCE_LOST on, or the whole array's gain step, for a source
 * (its endpoint) or for NULL. Raising an active alert only renews its message; clearing an
 * inactive one does nothing. */
void ka_alerts_raise(ka_alerts *alerts, ka_alert_kind kind, const char *source, const char *message,
                     int64_t now_ns);
void ka_alerts_clear(ka_alerts *alerts, ka_alert_kind kind, const char *source, int64_t now_ns);

size_t ka_alerts_active_count(const ka_alerts *alerts);
size_t ka_alerts_count_of(const ka_alerts *alerts, ka_alert_kind kind);

/* Write a JSON list, oldest first: the active alerts, or the last KA_RECENT_ALERTS that have cleared. */
void ka_alerts_write_active(const ka_alerts *alerts, ka_buffer *out, const char *key);
void ka_alerts_write_recent(const ka_alerts *alerts, ka_buffer *out, const char *key);

#endif
