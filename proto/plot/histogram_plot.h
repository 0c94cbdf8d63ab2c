/* The figure of a reply to `histogram`. */
#ifndef KA_HISTOGRAM_PLOT_H
#define KA_HISTOGRAM_PLOT_H

#include "proto/base/json.h"
#include "proto/plot/fit_plot.h"

/* `title` may be NULL. */
ka_svg *ka_histogram_plot(const cJSON *reply, const char *title, ka_plot_size size);

#endif
