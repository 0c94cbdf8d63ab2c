/* A line seen through a Gaussian, computed directly. Too slow for a fit: it fills the shape's table. */
#ifndef KA_VOIGT_H
#define KA_VOIGT_H

#include "kalpha.h"

typedef struct {
    double value; /* per eV */
    double slope; /* per eV squared */
} ka_density;

/* At `offset_ev` from the line's peak. The variance may be 0 only if every component has a width. */
ka_density ka_voigt_density(const ka_line *line, double offset_ev, double variance_ev2);

#endif
