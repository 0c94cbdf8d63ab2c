/* The fit of shared terms to many channels, each with its own width, place, strength and background. */
#ifndef KA_MEASURE_JOINT_FIT_H
#define KA_MEASURE_JOINT_FIT_H

#include "measure/terms.h"

/* One channel under the shared values. */
typedef struct {
    double weight; /* the chance that it has this design */
    ka_line_fit fit;
    ka_normal_equations score; /* for the shared parameters */
} ka_joint_member;

typedef struct {
    const ka_base_model *base;
    ka_fitter *fitter;
    const ka_model_channel *channels;
    size_t count;
    double fwhm_ev; /* a typical one */

    unsigned terms;
    double value[KA_N]; /* KA_SCALE is in units of slope error; a tail that is left out has a trial length */
    double cost, photons;      /* weighted sums */
    ka_normal_equations score; /* likewise */
    ka_joint_member members[KA_MAX_MODEL_CHANNELS];
} ka_joint_fit;

/* The bit set of the parameters that are being fitted. */
unsigned ka_joint_parameters(const ka_joint_fit *joint);

/* Fit each channel under the shared values, and add up. */
void ka_joint_evaluate(ka_joint_fit *joint);

/* Add up again, after a change of the weights. */
void ka_joint_sum(ka_joint_fit *joint);

/* Take up to this many steps of Newton's, from a point that has been evaluated. */
void ka_joint_minimize(ka_joint_fit *joint, int steps);

/* Take in the terms that the channels demand and drop the others, and minimise. Those in `kept` need only
 * half of the evidence. */
void ka_joint_choose_terms(ka_joint_fit *joint, unsigned kept);

#endif
