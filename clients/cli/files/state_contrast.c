#include "clients/cli/files/state_contrast.h"

#include <math.h>
#include <string.h>

/* The bins are this wide in the logarithm, and wrap round. An event is shared between two, so that ordinary
 * drift over an edge counts for little. */
static const double BIN_WIDTH = 0.02;
/* States differ if chi-square is too large by so many standard deviations, and by this much for each event,
 * which takes another source or about 1% of gain. */
static const double SIGMAS = 6, LEAST_CONTRAST = 0.1;

static void close_state(ka_state_contrast *contrast)
{
    double present = 0, past = 0, chi_square = 0, bins = 0;
    for (size_t i = 0; i < KA_CONTRAST_BINS; i++) {
        present += contrast->present[i];
        past += contrast->past[i];
    }
    for (size_t i = 0; i < KA_CONTRAST_BINS; i++) {
        double both = contrast->present[i] + contrast->past[i];
        double gap = contrast->present[i] * past - contrast->past[i] * present;
        if (both > 0 && present * past > 0) {
            chi_square += gap * gap / (both * present * past);
            bins++;
        }
        contrast->past[i] = (float)both;
    }
    contrast->differs |= chi_square > bins + SIGMAS * sqrt(2 * bins) + LEAST_CONTRAST * fmin(present, past);
    memset(contrast->present, 0, sizeof contrast->present);
}

void ka_state_contrast_add(ka_state_contrast *contrast, int64_t state_ns, double value)
{
    if (state_ns > contrast->state_ns) {
        close_state(contrast);
        contrast->state_ns = state_ns;
    }
    if (!isnormal(value) || state_ns < contrast->state_ns || contrast->differs)
        return;
    double place = log(fabs(value)) / BIN_WIDTH, below = floor(place);
    size_t bin = (size_t)(int64_t)below;
    contrast->present[bin % KA_CONTRAST_BINS] += (float)(1 + below - place);
    contrast->present[(bin + 1) % KA_CONTRAST_BINS] += (float)(place - below);
}

bool ka_state_contrast_differs(ka_state_contrast *contrast)
{
    close_state(contrast);
    return contrast->differs;
}
