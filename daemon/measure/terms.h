/* The tails and neighbouring lines that a model may take on, and what counts say for each. */
#ifndef KA_MEASURE_TERMS_H
#define KA_MEASURE_TERMS_H

#include "measure/setup.h"

/* Any term that matters brings a fall in deviance of this much for each photon. Less than that may be the
 * bias of fits to few counts, or an error of the line's published shape, and hardly moves the FWHM. */
#define KA_LEAST_GAIN_PER_PHOTON 3e-4

/* The parameter of a term's size; a tail's length is the next. */
int ka_term_size(int term);

static inline bool ka_term_is_tail(int term)
{
    return term < KA_TERM_NEIGHBOUR;
}

/* A setup's model before any term is chosen. */
typedef struct {
    ka_line_model model;                          /* all that the user asks for; neighbours are held at 0 */
    const ka_line *neighbours[KA_MAX_NEIGHBOURS]; /* the nearest known lines, or NULL */
    unsigned absent;                              /* the terms that it could have, and has not */
    unsigned open;                                /* those of them that may be chosen */
    bool open_scale;
} ka_base_model;

void ka_base_model_init(ka_base_model *base, const ka_fit_setup *setup);

/* Set a term's parameters free. */
void ka_free_term(ka_line_model *model, int term);

/* A length from which to try a tail on a line of this FWHM. */
double ka_trial_length_ev(const ka_line_model *model, int term, double fwhm_ev);

/* The bit set of these terms' sizes, and with `lengths` of the tails' lengths too. */
unsigned ka_term_parameters(unsigned terms, bool lengths);

/* The variance of one parameter while those in the bit set `others` adjust; INFINITY if it is unknown.
 * `*step` is how far it would move. */
double ka_score_variance(const ka_normal_equations *score, int parameter, unsigned others, double *step);

#endif
