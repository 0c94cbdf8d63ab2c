/* The studies that print a table: the statistical checks, and the plan for a run. */
#include "clients/cli/study/studies.h"

#include <math.h>

static void add(cJSON *row, const char *key, double value)
{
    if (isfinite(value))
        cJSON_AddNumberToObject(row, key, value == floor(value) ? value : round(value * 1e8) / 1e8);
    else
        cJSON_AddNullToObject(row, key);
}

static cJSON *add_row(cJSON *rows)
{
    cJSON *row = ka_study_need(cJSON_CreateObject());
    cJSON_AddItemToArray(rows, row);
    return row;
}

static void check(ka_study *study, const ka_experiment *experiment, cJSON *row)
{
    size_t trials = ka_study_fits(study, 20000);
    const char *hint;
    ka_outcome outcome;
    ka_experiment_run(study, experiment, trials, &outcome);
    add(row, "photons", experiment->photons);
    add(row, "background", experiment->background);
    add(row, "bin_width_ev", experiment->bins.bin_width_ev);
    add(row, "trials", (double)trials);
    add(row, "ok_percent", 100 * outcome.status[KA_OK]);
    add(row, "not_converged_percent", 100 * outcome.status[KA_NOT_CONVERGED]);
    add(row, "median_ev", outcome.median_ev);
    add(row, "debiased_median_ev", outcome.debiased_median_ev);
    add(row, "coverage_percent", 100 * outcome.coverage);
    add(row, "rejected_percent", 100 * outcome.rejected);
    add(row, "scatter_ev", outcome.scatter_ev);
    add(row, "bound_ev", experiment->photons > 0 ? ka_experiment_bound(experiment, &hint) : NAN);
}

void ka_study_checks(ka_study *study, ka_format format)
{
    static const struct {
        double photons, background, bin_width_ev;
    } cases[] = {{100, 0, 0.25}, {300, 0, 0.25},  {1000, 0, 0.25},  {10000, 0, 0.25}, {4e6, 0, 2},
                 {0, 100, 0.25}, {0, 1000, 0.25}, {0, 10000, 0.25}, {0, 100000, 0.25}};
    static const ka_column columns[] = {{"photons", "photons", 0, false},
                                        {"background", "background", 0, false},
                                        {"bin_width_ev", "bin eV", 2, false},
                                        {"ok_percent", "ok %", 2, false},
                                        {"not_converged_percent", "failed %", 3, false},
                                        {"median_ev", "median eV", 3, false},
                                        {"debiased_median_ev", "debiased eV", 3, false},
                                        {"coverage_percent", "covered %", 1, false},
                                        {"rejected_percent", "p<0.05 %", 1, false},
                                        {"scatter_ev", "scatter eV", 4, false},
                                        {"bound_ev", "bound eV", 4, false},
                                        {NULL, NULL, 0, false}};
    const ka_line *line = ka_line_find("MnKAlpha");
    ka_shape *shape = ka_study_need(ka_shape_new(line));
    ka_debiaser *debiaser = ka_study_need(ka_debiaser_new());
    cJSON *rows = ka_study_need(cJSON_CreateArray());
    ka_study_begin(study, "checks", sizeof cases / sizeof *cases);
    for (size_t i = 0; i < study->points; i++) {
        double width_ev = cases[i].bin_width_ev;
        const ka_experiment experiment = {
            .shape = shape,
            .bins = {line->low_ev, width_ev, (size_t)lround((line->high_ev - line->low_ev) / width_ev), NULL},
            .photons = cases[i].photons,
            .background = cases[i].background,
            .fwhm_ev = 2.5,
            .debiaser = cases[i].photons > 0 ? debiaser : NULL};
        check(study, &experiment, add_row(rows));
    }
    ka_print_rows(format, rows, columns);
    cJSON_Delete(rows);
    ka_debiaser_destroy(debiaser);
    ka_shape_destroy(shape);
}

/* Up to the next number of two significant digits. */
static double round_up(double photons)
{
    double unit = fmax(pow(10, floor(log10(photons)) - 1), 1);
    return ceil(photons / unit) * unit;
}

/* Start from the Cramer-Rao bound, and add photons while simulated fits scatter clearly more than was asked,
 * as they do for small peaks and sharp detectors. */
static bool find_photons(ka_study *study, const ka_plan *plan, ka_experiment *experiment, cJSON *row,
                         ka_error *error)
{
    enum { ROUNDS = 8 };
    const char *hint;
    double unit_error_ev = ka_experiment_bound(experiment, &hint);
    if (isnan(unit_error_ev))
        return ka_fail(error, "such a spectrum gives no resolution: %s",
                       hint ? hint : "the fit's model does not describe it");
    double photons =
        fmax(pow(unit_error_ev / plan->error_ev, 2), fmax(1.1 * experiment->options.min_counts, 30));
    size_t trials = ka_study_fits(study, 2000);
    ka_outcome outcome;
    bool enough = false;
    for (int round = 0; round < ROUNDS && !enough; round++) {
        if (photons * (1 + plan->background) > 1e12)
            return ka_fail(error, "an error of %g eV takes more than 1e12 counts", plan->error_ev);
        experiment->photons = round_up(photons);
        experiment->background = plan->background * experiment->photons;
        ka_study_begin(study, "plan", 1);
        ka_experiment_run(study, experiment, trials, &outcome);
        double excess = outcome.scatter_ev / plan->error_ev;
        bool found = (double)outcome.fits >= 0.95 * (double)trials;
        enough = found && !(excess > 1 + 2 / sqrt((double)trials));
        photons = experiment->photons * (found ? excess * excess : 2);
    }
    if (!enough)
        return ka_fail(error, "fits of %.0f photons still scatter by more than %g eV, or fail",
                       experiment->photons, plan->error_ev);
    add(row, "photons", experiment->photons);
    add(row, "seconds", plan->rate_hz > 0 ? experiment->photons / plan->rate_hz : NAN);
    add(row, "bound_ev", unit_error_ev / sqrt(experiment->photons));
    add(row, "scatter_ev", outcome.scatter_ev);
    add(row, "median_ev", outcome.median_ev);
    return true;
}

bool ka_study_plan(ka_study *study, const ka_plan *plan, const ka_fit_spec *spec, ka_format format,
                   ka_error *error)
{
    static const ka_column columns[] = {{"line", "line", KA_AS_TEXT, false},
                                        {"fwhm_ev", "FWHM eV", 3, false},
                                        {"error_ev", "error eV", KA_AS_BRIEF, false},
                                        {"photons", "photons", 0, false},
                                        {"seconds", "seconds", 0, true},
                                        {"bound_ev", "bound eV", KA_AS_BRIEF, false},
                                        {"scatter_ev", "scatter eV", KA_AS_BRIEF, false},
                                        {"median_ev", "median eV", 3, false},
                                        {NULL, NULL, 0, false}};
    ka_experiment experiment = {.options = spec->options,
                                .photons = 1,
                                .background = plan->background,
                                .fwhm_ev = plan->fwhm_ev,
                                .tail_fraction = plan->tail_fraction,
                                .tail_tau_ev = plan->tail_tau_ev};
    if (!ka_fit_spec_bins(spec, &experiment.bins, error))
        return false;
    ka_shape *shape = ka_study_need(ka_shape_new(&spec->line));
    experiment.shape = shape;
    experiment.options.tail |= plan->tail_fraction > 0;
    experiment.options.skip_interval = true;
    cJSON *rows = ka_study_need(cJSON_CreateArray()), *row = add_row(rows);
    cJSON_AddStringToObject(row, "line", spec->line.name);
    add(row, "fwhm_ev", plan->fwhm_ev);
    add(row, "error_ev", plan->error_ev);
    bool found = find_photons(study, plan, &experiment, row, error);
    if (found)
        ka_print_rows(format, rows, columns);
    cJSON_Delete(rows);
    ka_shape_destroy(shape);
    return found;
}
