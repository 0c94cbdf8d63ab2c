/* The parts of `kalpha study`. Those that can fail return false, with the cause. */
#ifndef KA_STUDIES_H
#define KA_STUDIES_H

#include "clients/cli/output/table.h"
#include "clients/cli/study/trials.h"

/* The paper's figures, each as figureN.csv and figureN.svg in the study's folder, which must exist. */
bool ka_study_figure1(ka_study *study, ka_error *error);
bool ka_study_figure2(ka_study *study, ka_error *error);
bool ka_study_figure3(ka_study *study, ka_error *error);

/* Print how well the intervals, p-values and debiased widths hold, and how often noise passes for a line. */
void ka_study_checks(ka_study *study, ka_format format);

typedef struct {
    double fwhm_ev, error_ev;
    double background; /* counts in the range for each photon of the line */
    double tail_fraction, tail_tau_ev;
    double rate_hz; /* of the line's photons; 0 if unknown */
} ka_plan;

/* Print how many photons give the plan's error. */
bool ka_study_plan(ka_study *study, const ka_plan *plan, const ka_fit_spec *spec, ka_format format,
                   ka_error *error);

#endif
