/* What array is simulated. */
#ifndef KA_SIM_OPTIONS_H
#define KA_SIM_OPTIONS_H

#include "clients/cli/sim/schedule.h"

typedef struct {
    double share, tau_ev;
} ka_sim_tail;

typedef struct {
    uint64_t channels, first_channel, column_size, seed;
    double rate_hz, fwhm_ev; /* of a typical channel */
    bool uniform;            /* all channels have that rate and resolution, and none is faulty */
    bool copper, steel;      /* more lines: Cu; Cr, Fe and Ni */
    ka_sim_tail tail, crosstalk;
    double tail_pixels;    /* the share of pixels that have those tails */
    double noise_triggers; /* the share of triggers */
    ka_schedule schedule;
    double change_fwhm_ev;  /* stands for `fwhm_ev` after the change */
    double change_residual; /* the factor on residuals from then on */
    double scan_cost_ev;    /* added to the FWHM for each step from a pixel's best bias */
    /* The rest shape pulse heights. What moves them is given in eV at Mn K-alpha, rms. */
    double drift_ev;   /* in the worst channel; the baseline shows it */
    double wander_ev;  /* the baseline does not show it */
    double arrival_ev; /* a cusp against the arrival time */
    double pile_up;    /* the share of pulses */
    bool saturation, whole_heights;
    bool flux_jumps, projectors, arrival_time;
} ka_sim_options;

#endif
