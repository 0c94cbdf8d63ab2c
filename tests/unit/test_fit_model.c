/* The tuned kernels against the direct form: libcerf's Voigt profile, integrated by quadrature. */
#include "fit/problem.h"
#include "fit_rig.h"

#include <cerf.h>

static double density(const ka_line *line, double energy_ev, double fwhm_ev)
{
    double sum = 0;
    for (const ka_lorentzian *part = line->components; part < line->components + line->component_count;
         part++)
        sum += part->area *
               voigt(energy_ev - part->center_ev, fwhm_ev / KA_FWHM_PER_SIGMA, part->lorentz_fwhm_ev / 2);
    return sum;
}

/* The integral of density(x) exp(-(x - low) / tau), by three-point Gauss-Legendre on pieces of at most
 * `step`. */
static double integrate(const ka_line *line, double fwhm_ev, double low, double high, double step, double tau)
{
    int pieces = (int)ceil((high - low) / step);
    double half = (high - low) / pieces / 2, sum = 0;
    for (int i = 0; i < pieces; i++) {
        for (int node = -1; node <= 1; node++) {
            double offset = half * (2 * i + 1 + node * sqrt(0.6));
            sum += half * (node ? 5 : 8) / 9 * density(line, low + offset, fwhm_ev) * exp(-offset / tau);
        }
    }
    return sum;
}

static void direct_model(const ka_line *line, const ka_histogram *bins, const double *v, double *expected)
{
    double natural = INFINITY, tau = v[KA_TAIL_TAU], width = bins->bin_width_ev / v[KA_SCALE];
    for (size_t i = 0; i < line->component_count; i++)
        natural = fmin(natural, line->components[i].lorentz_fwhm_ev);
    double step = fmin((v[KA_FWHM] + natural) / 6, v[KA_TAIL_FRACTION] > 0 ? tau / 2 : INFINITY);
    double low = (bins->low_ev - v[KA_PEAK]) / v[KA_SCALE] + line->peak_ev,
           top = low + width * (double)bins->bins;
    /* The photons from above an edge that the tail carries below it. */
    double carried =
        v[KA_TAIL_FRACTION] > 0 ? integrate(line, v[KA_FWHM], top, top + 20 * tau, step, tau) : 0;
    for (size_t i = bins->bins; i-- > 0;) {
        double from = low + width * (double)i,
               share = integrate(line, v[KA_FWHM], from, from + width, step, INFINITY);
        if (v[KA_TAIL_FRACTION] > 0) {
            double below =
                carried * exp(-width / tau) + integrate(line, v[KA_FWHM], from, from + width, step, tau);
            share += v[KA_TAIL_FRACTION] * (carried - below);
            carried = below;
        }
        double offset_ev = ((double)i + 0.5 - (double)bins->bins / 2) * bins->bin_width_ev;
        expected[i] = v[KA_SIGNAL] * share +
                      (v[KA_BACKGROUND] + v[KA_BACKGROUND_SLOPE] * offset_ev) * bins->bin_width_ev;
    }
}

/* The largest difference on any kernel, as a share of the tallest bin. */
static double model_error(const ka_shape *shape, ka_histogram bins, const double value[KA_PARAMETER_COUNT])
{
    static double direct[KA_MAX_BINS];
    double worst = 0, peak = 0;
    direct_model(ka_shape_line(shape), &bins, value, direct);
    for (size_t k = 0; ka_kernel_at(k); k++) {
        assert_true(ka_fitter_use_kernel(rig.fitter, ka_kernel_at(k)->name));
        assert_true(ka_model(rig.fitter, shape, &bins, value, rig.counts));
        for (size_t i = 0; i < bins.bins; i++) {
            assert_true(isfinite(rig.counts[i]));
            worst = fmax(worst, fabs(rig.counts[i] - direct[i]));
            peak = fmax(peak, direct[i]);
        }
    }
    return worst / peak;
}

TEST(manganese_matches_at_every_width)
{
    double worst = 0;
    for (int i = 0; i <= 60; i++) {
        double value[] = {i ? 0.03 * pow(1000, i / 60.0) : 0, 5898.8 + 0.037 * i, 1e4, 0, 0, 1, 0, 0};
        worst = fmax(worst, model_error(rig.mn, usual_bins(rig.mn), value));
    }
    print_message("largest error %.1e of the peak\n", worst);
    assert_between(worst, 0, 2e-6);
}

TEST(every_line_matches)
{
    const ka_line *line;
    for (size_t i = 0; (line = ka_line_at(i)); i++) {
        ka_shape *shape = ka_shape_new(line);
        for (int k = 0; k < 4; k++) {
            double value[] = {line->bin_width_ev * pow(4.6, k), line->peak_ev + 0.1, 1e4, 0, 0, 1, 0, 0};
            assert_between(model_error(shape, usual_bins(shape), value), 0, 5e-6);
        }
        ka_shape_destroy(shape);
    }
}

TEST(tails_slopes_and_scales_match)
{
    static const double taus_ev[] = {0.05, 0.7, 3, 12, 70};
    for (size_t i = 0; i < COUNT(taus_ev); i++) {
        double value[] = {0.5 + 2 * (double)i, 5901, 1e4, 5, -0.1, 0.9 + 0.05 * (double)i, 0.8, taus_ev[i]};
        assert_between(model_error(rig.mn, usual_bins(rig.mn), value), 0, 5e-6);
        double gamma[] = {60, 97440, 1e4, 0, 0, 1, 0.5, 10 * taus_ev[i]};
        assert_between(model_error(rig.gd, usual_bins(rig.gd), gamma), 0, 5e-6);
    }
}

/* Across the change from the recurrence over fine bins to the closed form. */
TEST(tails_match_at_every_bin_width)
{
    for (int i = 0; i < 12; i++) {
        double width_ev = 0.3 * pow(1.25, i);
        ka_histogram bins = {5860, width_ev, (size_t)(70 / width_ev), NULL};
        assert_between(model_error(rig.mn, bins, (double[]){2.5, 5898.8, 1e4, 0, 0, 1, 0.8, 4}), 0, 5e-6);
        assert_between(model_error(rig.mn, bins, (double[]){0.2, 5898.8, 1e4, 0, 0, 1, 0.8, 2}), 0, 5e-6);
        bins = (ka_histogram){97000, 25 * width_ev, bins.bins, NULL};
        assert_between(model_error(rig.gd, bins, (double[]){60, 97440, 1e4, 0, 0, 1, 0.8, 100}), 0, 5e-6);
    }
}

TEST(any_bins_match)
{
    static const ka_histogram bins[] = {{5860, 10, 7, NULL},
                                        {0, 100, 101, NULL},
                                        {5895, 0.002, 4001, NULL},
                                        {5898, 1, 1, NULL},
                                        {6100, 1, 30, NULL}};
    for (size_t i = 0; i < COUNT(bins); i++) {
        assert_between(model_error(rig.mn, bins[i], (double[]){2.5, 5898.8, 1e4, 0, 0, 1, 0, 0}), 0, 1e-5);
        assert_between(model_error(rig.mn, bins[i], (double[]){2.5, 5898.8, 1e4, 0, 0, 1, 0.3, 9}), 0, 1e-5);
    }
}

TEST(a_line_of_sharp_and_broad_parts_matches)
{
    static const ka_lorentzian parts[] = {{1000, 0, 1}, {1003, 1e-4, 1}, {990, 8, 2}, {1400, 0.3, 1}};
    ka_line line;
    assert_null(ka_line_define(&line, "mixed", parts, COUNT(parts)));
    ka_shape *shape = ka_shape_new(&line);
    for (int k = 0; k < 4; k++)
        assert_between(model_error(shape, (ka_histogram){950, 0.5, 1000, NULL},
                                   (double[]){0.4 * pow(5, k), 1000.2, 1e4, 0, 0, 1, 0, 0}),
                       0, 5e-6);
    ka_shape_destroy(shape);
}

/* Beta is minus half of the cost's gradient, so this checks the model's derivatives and each cost's. */
static void check_gradient(ka_problem *problem)
{
    ka_point point = {.value = {1.3, 38.5, 9000, 3, 5, 1.02, 0.2, 7, 0.1, 5, 0.4, 0.1}};
    ka_problem_evaluate(problem, &point);
    for (int p = 0; p < KA_N; p++) {
        double unit = 1 / sqrt(point.sums.alpha[p][p]);
        ka_point up = point, down = point;
        up.value[p] += 0.01 * unit;
        down.value[p] -= 0.01 * unit;
        ka_problem_evaluate(problem, &up);
        ka_problem_evaluate(problem, &down);
        assert_near(point.sums.beta[p] * unit, (down.cost - up.cost) / 0.04, 2e-3);
    }
}

TEST(derivatives_match_differences)
{
    const ka_fit_options all = {.tail = true, .free_scale = true, .sloped_background = true};
    ka_shape *chromium = ka_shape_new(ka_line_find("CrKBeta"));
    ka_line_model model;
    ka_line_model_init(&model, rig.mn, &all);
    assert_true(ka_line_model_set(&model, KA_HIGH_TAIL_FRACTION, 0.15, 0.02));
    assert_int_equal(ka_line_model_add_neighbour(&model, chromium), KA_NEIGHBOUR_RATIO);
    assert_int_equal(ka_line_model_add_neighbour(&model, rig.mn), KA_NEIGHBOUR_RATIO + 1);
    ka_histogram bins = usual_bins(rig.mn);
    bins.bins--; /* so that the last vector is part padding */
    draw_photons(rig.mn, &bins, 10000, 2.5, 0);
    for (size_t k = 0; ka_kernel_at(k); k++) {
        ka_problem problem;
        assert_true(ka_fitter_use_kernel(rig.fitter, ka_kernel_at(k)->name));
        assert_null(ka_problem_init(&problem, rig.fitter, &model, &bins));
        assert_null(ka_problem_load(&problem, rig.counts));
        for (size_t i = 0; i < bins.bins; i++) {
            rig.fitter->arrays.target[i] = rig.counts[i];
            rig.fitter->arrays.fixed_weight[i] = 1 / (rig.counts[i] + 1);
        }
        for (problem.cost = KA_COST_POISSON; problem.cost <= KA_COST_GAUSS; problem.cost++)
            check_gradient(&problem);
    }
    ka_shape_destroy(chromium);
}

/* A high tail is the low tail of the line's mirror image, which is checked against the direct form. */
TEST(a_high_tail_and_a_neighbour_match)
{
    const ka_line *line = ka_shape_line(rig.mn), *beta = ka_line_find("CrKBeta");
    ka_line mirrored = *line;
    for (size_t i = 0; i < line->component_count; i++)
        mirrored.components[i].center_ev = 2 * line->peak_ev - line->components[i].center_ev;
    ka_shape *chromium = ka_shape_new(beta);
    ka_histogram bins = usual_bins(rig.mn), reflected = bins;
    reflected.low_ev = 2 * line->peak_ev - line->high_ev;
    double direct[MN_BINS] = {0};
    for (size_t trial = 0; ka_kernel_at(trial / 4); trial++) {
        assert_true(ka_fitter_use_kernel(rig.fitter, ka_kernel_at(trial / 4)->name));
        double tau_ev = 0.3 * pow(6, (double)(trial % 4));
        ka_line_model model = {.shape = rig.mn, .neighbours = {chromium}};
        double value[KA_N] = {3, line->peak_ev, 1e4, 0, 0, 1, 0, 0, 0.4, tau_ev};
        assert_true(ka_line_model_expect(rig.fitter, &model, &bins, value, rig.counts));
        direct_model(&mirrored, &reflected, (double[]){3, line->peak_ev, 1e4, 0, 0, 1, 0.4, tau_ev}, direct);
        for (size_t i = 0; i < MN_BINS; i++)
            assert_near(rig.counts[i], direct[MN_BINS - 1 - i], 2e-3);

        double with[KA_N] = {3, line->peak_ev + 1, 1e4, 0, 0, 1, 0.2, tau_ev, 0, 0, 2}, alone[MN_BINS] = {0};
        assert_true(ka_line_model_expect(rig.fitter, &model, &bins, with, rig.counts));
        direct_model(line, &bins, with, alone);
        direct_model(beta, &bins, (double[]){3, beta->peak_ev + 1, 2e4, 0, 0, 1, 0.2, tau_ev}, direct);
        for (size_t i = 0; i < MN_BINS; i++)
            assert_near(rig.counts[i], alone[i] + direct[i], 2e-3);
    }
    ka_shape_destroy(chromium);
}

TEST(the_opaque_model_holds_frees_and_weighs_parameters)
{
    ka_histogram bins = usual_bins(rig.mn);
    const double truth[KA_N] = {3, 5898.8, 2e4, 1, 0, 1, 0, 0, 0.2, 6};
    ka_line_model *model = ka_line_model_new(rig.mn, NULL);
    ka_line_fit *fit = ka_line_fit_new();
    assert_true(ka_line_model_expect(rig.fitter, model, &bins, truth, rig.counts));
    assert_int_equal(ka_line_model_fit(rig.fitter, model, &bins, NULL, fit), KA_POOR_FIT);
    assert_non_null(strstr(ka_line_fit_summary(fit)->hint, "--high-tail"));
    double errors[3];
    const double widths[] = {0, 0.01, INFINITY};
    for (int i = 0; i < 3; i++) {
        assert_true(ka_line_model_set(model, KA_HIGH_TAIL_FRACTION, 0.2, widths[i]));
        assert_int_equal(ka_line_model_fit(rig.fitter, model, &bins, NULL, fit), KA_OK);
        for (int p = 0; p < KA_N; p++)
            assert_near(ka_line_fit_value(fit, p), truth[p], p == KA_SIGNAL ? 2 : 0.02);
        errors[i] = ka_line_fit_error(fit, KA_FWHM);
    }
    assert_true(errors[0] < errors[1] && errors[1] < errors[2]);
    assert_true(ka_line_fit_covariance(fit, KA_FWHM, KA_HIGH_TAIL_FRACTION) < 0);
    assert_false(ka_line_model_set(model, KA_FWHM, 3, 0.1));
    assert_false(ka_line_model_set(model, KA_NEIGHBOUR_RATIO, 1, 0));
    assert_false(ka_line_model_set(model, 99, 1, 0));
    assert_true(isnan(ka_line_fit_value(fit, -1)));
    ka_line_fit_destroy(fit);
    ka_line_model_destroy(model);
}

TEST(impossible_values_give_no_model)
{
    ka_histogram bins = usual_bins(rig.mn);
    static const double wrong[KA_PARAMETER_COUNT] = {-1, INFINITY, -1, -1, 1, 0, 1.5, 0};
    for (int p = 0; p < 2 * KA_PARAMETER_COUNT; p++) {
        double value[] = {2.5, 5898.8, 1e4, 1, 0, 1, 0.1, 10};
        value[p / 2] = p % 2 ? wrong[p / 2] : NAN;
        assert_false(ka_model(rig.fitter, rig.mn, &bins, value, rig.counts));
    }
    assert_null(ka_fitter_new(KA_MAX_BINS + 1));
    assert_false(ka_fitter_use_kernel(rig.fitter, "abacus"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(manganese_matches_at_every_width),
        RIG_TEST(every_line_matches),
        RIG_TEST(tails_slopes_and_scales_match),
        RIG_TEST(tails_match_at_every_bin_width),
        RIG_TEST(any_bins_match),
        RIG_TEST(a_line_of_sharp_and_broad_parts_matches),
        RIG_TEST(derivatives_match_differences),
        RIG_TEST(a_high_tail_and_a_neighbour_match),
        RIG_TEST(the_opaque_model_holds_frees_and_weighs_parameters),
        RIG_TEST(impossible_values_give_no_model),
    };
    return cmocka_run_group_tests(tests, rig_open, rig_close);
}
