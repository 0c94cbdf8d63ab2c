/* Whether one channel's resolution is worse than its own past. Successive windows overlap, so this looks at
 * each time slice once, as it closes. docs/alerts.md has the method and its error rates. */
#ifndef KA_TREND_H
#define KA_TREND_H

#include "alerts/trend_verdict.h"
#include "kalpha.h"

ka_trend *ka_trend_new(size_t bins);
void ka_trend_destroy(ka_trend *trend);

/* The memory that ka_trend_new takes. */
size_t ka_trend_bytes(size_t bins);

/* Take in a closed slice, of whole counts. One that ends no later than the last, or has other bins, is
 * ignored. */
void ka_trend_add(ka_trend *trend, ka_fitter *fitter, const ka_shape *shape, const ka_fit_options *options,
                  const ka_histogram *slice, int64_t end_ns);

ka_trend_verdict ka_trend_get(const ka_trend *trend);

/* What a trend has learnt, as numbers for the checkpoint. Their order is part of the stored format. */
enum { KA_TREND_NUMBERS = 16 };
void ka_trend_save(const ka_trend *trend, double numbers[KA_TREND_NUMBERS]);

/* Give saved numbers to a new trend. Returns false, and changes nothing, if they are impossible. */
bool ka_trend_restore(ka_trend *trend, const double numbers[KA_TREND_NUMBERS]);

#endif
