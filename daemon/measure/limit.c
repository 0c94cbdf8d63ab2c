/* Causes that were seen come first, the one that widens the line most directly before the others. Noise is
 * what is left, unless a filter has predicted it. */
#include "measure/limit.h"

#include <math.h>
#include <stdio.h>

/* The line has wandered if its scatter is this many standard deviations above chance: one steady channel in
 * 4,000 is. */
#define WANDER_SIGMAS 3.5
/* Stretches with fewer photons than this have means that are far from normal. */
#define LEAST_STRETCH_COUNTS 20
/* Drift matters once it is this part of the FWHM; without it the line would be 8% narrower. */
#define NOTABLE_DRIFT 0.4
/* Narrower than this part of its FWHM, what would be left of a line is lost in the errors. */
#define LEAST_REMAINDER 0.5
/* Shares of the pulses that are cut, and of the line that lies in tails, at which a user would act. */
#define NOTABLE_CUTS 0.2
#define NOTABLE_TAILS 0.1
#define TAIL_SIGMAS 2
/* A FWHM that is known worse than the first cannot show a change that is worth making; the second can. */
#define POOR_PRECISION 0.15
#define USEFUL_PRECISION 0.1
/* Noise explains a FWHM up to this many times its prediction, since it grows a little during a pulse. */
#define NOISE_ALLOWANCE 1.2
#define EXCESS_SIGMAS 2
#define FWHM_PER_SIGMA 2.354820045

double ka_wander_ev(const ka_scatter *scatter, const ka_histogram *histogram)
{
    if (scatter->stretches < 2 || scatter->counts < LEAST_STRETCH_COUNTS * scatter->stretches)
        return NAN;
    /* Running totals give the moments about the range's top, with no multiplication. */
    double counts = 0, sum = 0, sum_of_sums = 0;
    for (size_t bin = 0; bin < histogram->bins; bin++) {
        counts += histogram->counts[bin];
        sum += counts;
        sum_of_sums += sum;
    }
    double squares = 2 * sum_of_sums - sum;
    double variance = (squares - sum * sum / counts - scatter->squares) / (counts - scatter->stretches);
    /* An analysis of variance, with Wilson and Hilferty's cube root for the tail of chi-squared. */
    double dof = scatter->stretches - 1, spread = 2 / (9 * dof);
    double by_chance = dof * variance, root = 1 - spread + WANDER_SIGMAS * sqrt(spread);
    if (!(scatter->squares > by_chance * root * root * root))
        return 0;
    return histogram->bin_width_ev * sqrt((scatter->squares - by_chance) / scatter->counts);
}

static double tail_share(const ka_measurement *measurement, int parameter)
{
    double share = measurement->value[parameter];
    return share > 0 && !(share < TAIL_SIGMAS * measurement->error[parameter]) ? share : 0;
}

static double tails_share(const ka_measurement *measurement)
{
    return tail_share(measurement, KA_TAIL_FRACTION) + tail_share(measurement, KA_HIGH_TAIL_FRACTION);
}

static ka_limit limit_of_fit(const ka_measurement *measurement)
{
    double fwhm_ev = measurement->fit.value[KA_FWHM], error_ev = measurement->fit.error[KA_FWHM];
    double predicted_ev = measurement->predicted_fwhm_ev;
    if (FWHM_PER_SIGMA * measurement->wander_ev > NOTABLE_DRIFT * fwhm_ev)
        return KA_LIMIT_DRIFT;
    if (measurement->cut_fraction > NOTABLE_CUTS)
        return KA_LIMIT_PILE_UP;
    if (tails_share(measurement) > NOTABLE_TAILS ||
        measurement->demanded_terms & (1U << KA_TERM_TAIL | 1U << KA_TERM_HIGH_TAIL))
        return KA_LIMIT_TAIL;
    if (measurement->fit.status == KA_POOR_FIT ||
        (predicted_ev > 0 && fwhm_ev - EXCESS_SIGMAS * error_ev > NOISE_ALLOWANCE * predicted_ev))
        return KA_LIMIT_UNKNOWN;
    return measurement->counting_err_ev <= POOR_PRECISION * fwhm_ev ? KA_LIMIT_NOISE : KA_LIMIT_PHOTONS;
}

void ka_find_limit(const ka_conditions *conditions, ka_measurement *measurement)
{
    measurement->limited_by = KA_LIMIT_NONE;
    if (conditions->summed_channels > 0)
        return;
    if (ka_result_has_fit(&measurement->fit))
        measurement->limited_by = limit_of_fit(measurement);
    else if (measurement->fit.status == KA_TOO_FEW_COUNTS)
        measurement->limited_by = ka_cuts_are_heavy(conditions->tally) ? KA_LIMIT_PILE_UP : KA_LIMIT_PHOTONS;
}

const char *ka_limit_name(ka_limit limit)
{
    static const char *const names[] = {
        [KA_LIMIT_NONE] = NULL,        [KA_LIMIT_NOISE] = "noise",     [KA_LIMIT_DRIFT] = "drift",
        [KA_LIMIT_TAIL] = "tail",      [KA_LIMIT_PILE_UP] = "pile_up", [KA_LIMIT_PHOTONS] = "photons",
        [KA_LIMIT_UNKNOWN] = "unknown"};
    return names[limit];
}

#define SAY(...) snprintf(text, KA_LIMIT_TEXT_SIZE, __VA_ARGS__)

/* Only what was measured is ruled out. */
static const char *ruled_out(const ka_measurement *measurement)
{
    static const char *const lists[2][2] = {{"no large tail", "no large tail or pile-up"},
                                            {"no large drift or tail", "no large drift, tail or pile-up"}};
    return lists[!isnan(measurement->wander_ev)][!isnan(measurement->cut_fraction)];
}

static void say_drift(const ka_measurement *measurement, char *text)
{
    double fwhm_ev = measurement->fit.value[KA_FWHM], wander_ev = measurement->wander_ev;
    double steady_ev = sqrt(fmax(0, fwhm_ev * fwhm_ev - pow(FWHM_PER_SIGMA * wander_ev, 2)));
    if (steady_ev > LEAST_REMAINDER * fwhm_ev)
        SAY("Drift limits it: the line wanders by %.1f eV rms, and would be about %.1f eV wide if it stood "
            "still.",
            wander_ev, steady_ev);
    else
        SAY("Drift limits it: the line wanders by %.1f eV rms, which is most of its width.", wander_ev);
}

static void say_tail(const ka_measurement *measurement, char *text)
{
    double low = tail_share(measurement, KA_TAIL_FRACTION),
           high = tail_share(measurement, KA_HIGH_TAIL_FRACTION);
    if (!(low + high > NOTABLE_TAILS))
        SAY("A tail limits it: the counts show one that the model leaves out.");
    else if (low > 0 && high > 0)
        SAY("Tails limit it: %.0f%% of the line lies in a low-energy tail and %.0f%% in a high-energy one.",
            100 * low, 100 * high);
    else
        SAY("A tail limits it: %.0f%% of the line lies in a %s-energy tail, %.1f eV long.",
            100 * (low + high), low > 0 ? "low" : "high",
            measurement->value[low > 0 ? KA_TAIL_TAU : KA_HIGH_TAIL_TAU]);
}

static void say_photons(const ka_measurement *measurement, char *text)
{
    double counts = measurement->fit.counts;
    double precision = measurement->counting_err_ev / measurement->fit.value[KA_FWHM];
    if (!ka_result_has_fit(&measurement->fit))
        SAY("Too few photons limit it: it has %.0f in the line's range.", counts);
    else if (!(precision < 1))
        SAY("Too few photons limit it: its %.0f do not resolve the width.", counts);
    else
        SAY("Too few photons limit it: its %.0f give the FWHM to %.0f%%, and about %.0f would give %.0f%%.",
            counts, ceil(100 * precision), 100 * ceil(counts * pow(precision / USEFUL_PRECISION, 2) / 100),
            100 * USEFUL_PRECISION);
}

const char *ka_limit_text(const ka_measurement *measurement, char text[KA_LIMIT_TEXT_SIZE])
{
    double predicted_ev = measurement->predicted_fwhm_ev;
    switch (measurement->limited_by) {
    case KA_LIMIT_NONE:
        return NULL;
    case KA_LIMIT_NOISE:
        if (predicted_ev > 0)
            SAY("Noise limits it: noise alone predicts %.2f eV.", predicted_ev);
        else
            SAY("Noise seems to limit it: %s shows.", ruled_out(measurement));
        break;
    case KA_LIMIT_DRIFT:
        say_drift(measurement, text);
        break;
    case KA_LIMIT_TAIL:
        say_tail(measurement, text);
        break;
    case KA_LIMIT_PILE_UP:
        SAY("Pile-up limits it: %.0f%% of its pulses are cut.", 100 * measurement->cut_fraction);
        break;
    case KA_LIMIT_PHOTONS:
        say_photons(measurement, text);
        break;
    case KA_LIMIT_UNKNOWN:
        if (measurement->fit.status == KA_POOR_FIT)
            SAY("What limits it is not known: the line has a shape that the model does not explain.");
        else
            SAY("More than noise limits it: noise alone predicts %.2f eV, yet %s shows.", predicted_ev,
                ruled_out(measurement));
        break;
    }
    return text;
}
