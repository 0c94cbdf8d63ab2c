/* Reading the array's poll. */
#ifndef KA_VOTES_H
#define KA_VOTES_H

#include "calibrate/calibration.h"
#include "calibrate/curve.h"

/* Log-likelihood ratios: one that settles a question, and the most that one channel's vote can be. */
#define KA_SURE 5.0
#define KA_MOST_VOTE 10.0

enum { KA_LIGHTER, KA_HEAVIER };

typedef struct {
    double support; /* what the array adds to the followed element's lead over those on one side */
    bool contested; /* some channels, or all, probably see such an element */
} ka_poll_verdict;

ka_poll_verdict ka_poll_verdict_on(const ka_element_poll *poll, int side);

/* A channel's likely bend: -d(power) / d ln(energy), in units of ka_scale_curvature. */
ka_estimate ka_poll_bend(const ka_element_poll *poll);

#endif
