/* Which of several noisy widths is the least, and how sure that is. */
#ifndef KA_MEASURE_RANKING_H
#define KA_MEASURE_RANKING_H

#include <stddef.h>

typedef struct {
    size_t name; /* the caller's own */
    double fwhm_ev, error_ev;
} ka_contender;

typedef struct {
    size_t tied;        /* how many after the first cannot be told from it */
    double confidence;  /* the chance that the first is truly the least */
    double expected_ev; /* its width, without the bias that comes of picking the least */
} ka_ranking;

/* Put the least of `count` > 0 first, then those tied with it, each group in rising order. Errors are above
 * 0.
 */
ka_ranking ka_rank(ka_contender *contenders, size_t count);

#endif
