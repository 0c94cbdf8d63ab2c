/* Whole records of simulated pulses, on coloured noise. */
#ifndef KA_SIM_RECORD_MAKER_H
#define KA_SIM_RECORD_MAKER_H

#include "filter/record.h"
#include "kalpha.h"

typedef struct {
    size_t detector;
    double baseline, height, arrival; /* the last in samples */
    double energy_ratio;              /* its energy over that of Mn K-alpha; larger pulses are longer */
    double slowness;                  /* the factor on its decay time, from the bias */
    /* The noise is such that an ideal filter gives Mn K-alpha, at this height and this d ln height / d ln
     * energy, a standard deviation of this part of its energy. */
    double line_height, power, relative_sigma;
    bool piled_up;
} ka_sim_pulse;

typedef struct ka_record_maker ka_record_maker;

ka_record_maker *ka_record_maker_new(size_t detectors, ka_random *random);
void ka_record_maker_destroy(ka_record_maker *maker);

/* The samples last until the next call. The time is left to the caller. */
ka_pulse_record ka_record_maker_draw(ka_record_maker *maker, const ka_sim_pulse *pulse, ka_random *random);

#endif
