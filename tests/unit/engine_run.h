/* A small array under 55Fe, whose rates, gains and widths a test sets as the run goes on. */
#ifndef KA_TEST_ENGINE_RUN_H
#define KA_TEST_ENGINE_RUN_H

#include "engine_rig.h"

#include "clients/cli/sim/record_maker.h"

#include <math.h>

enum { MOST_PIXELS = 8 };

typedef struct {
    double rate_hz, fwhm_ev;
    double gain;   /* 0 for a channel of energies */
    double wander; /* the amplitude of its gain's slow sine, which the baseline does not show */
    double next_s;
} pixel;

typedef struct {
    engine_rig *rig;
    ka_random random;
    ka_record_maker *maker; /* NULL unless it sends whole records */
    size_t count;
    pixel pixels[MOST_PIXELS]; /* channels 0 on */
    double time_s;
    uint64_t sent;
} run;

/* Send the photons of the next so many seconds. */
void run_for(run *self, double seconds);

static inline int64_t run_time_ns(const run *self)
{
    return T0 + llround(self->time_s * 1e3) * (SECOND / 1000);
}

#endif
