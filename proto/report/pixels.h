/* The channels of a report: each one's result beside its name and place. */
#ifndef KA_REPORT_PIXELS_H
#define KA_REPORT_PIXELS_H

#include "proto/base/buffer.h"
#include "proto/report/replies.h"

/* An unknown is NaN or NULL. The texts belong to the replies. */
typedef struct {
    double channel, column, row, x, y, fwhm_ev;
    const char *name, *status; /* the status may also be "disabled" or "no_result" */
    const cJSON *result;
} ka_report_pixel;

typedef struct {
    size_t channels, ok; /* of those that are enabled */
    double q25_ev, median_ev, q75_ev, rate_hz;
} ka_pixel_summary;

typedef struct {
    ka_report_pixel *items; /* in order of channel */
    size_t count;
    bool stored; /* the span has left the window, so the results are rows of the history */
    ka_pixel_summary summary;
} ka_pixels;

/* Free `items` afterwards. */
ka_pixels ka_pixels_of(const ka_report *report);

ka_pixel_summary ka_pixels_summarise(const ka_report_pixel *items, size_t count);

/* A copy of the items in another order, in which unknowns come last. Free it. */
ka_report_pixel *ka_pixels_worst_first(const ka_pixels *pixels);
ka_report_pixel *ka_pixels_by_column(const ka_pixels *pixels);

/* Every channel, with its name, place and result. */
ka_buffer ka_pixels_csv(const ka_pixels *pixels);

/* Add a number, or nothing for an unknown, to a line of CSV, and then `end`. */
void ka_csv_number(ka_buffer *csv, double value, const char *end);

#endif
