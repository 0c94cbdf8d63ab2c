/* The kinds of alert, and how one is announced. */
#ifndef KA_ALERTS_KINDS_H
#define KA_ALERTS_KINDS_H

#include <stdbool.h>
#include <stddef.h>

enum { KA_RECENT_ALERTS = 200 }; /* cleared alerts that are kept */

typedef enum {
    KA_ALERT_SILENT_CHANNEL,
    KA_ALERT_RESOLUTION_DEGRADED,
    KA_ALERT_RESOLUTION_LIMIT,
    KA_ALERT_GAIN_STEP,
    KA_ALERT_HEAVY_CUTS,
    KA_ALERT_COLUMN_FAILED,
    KA_ALERT_SOURCE_LOST,
    KA_ALERT_STORE_FAILING,
    KA_ALERT_STORE_SET_ASIDE,
    KA_ALERT_CLOCK_STEP,
    KA_ALERT_KINDS
} ka_alert_kind;

const char *ka_alert_kind_name(ka_alert_kind kind);

/* Gets each alert as it is raised or cleared: the protocol's JSON, and its parts for a log. */
typedef void ka_alert_sink(void *context, const char *json, size_t size, bool raised, const char *message);

#endif
