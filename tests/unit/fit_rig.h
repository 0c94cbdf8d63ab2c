/* Histograms to fit, for the tests of libkalpha. */
#ifndef KA_FIT_RIG_H
#define KA_FIT_RIG_H

#include "kalpha.h"
#include "unit.h"

#include <string.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

enum { MN_BINS = 280 };

static struct {
    ka_shape *mn, *gd;
    ka_fitter *fitter;
    ka_random random;
    double counts[KA_MAX_BINS];
} rig;

static inline int rig_open(void **state __attribute__((unused)))
{
    rig.mn = ka_shape_new(ka_line_find("MnKAlpha"));
    rig.gd = ka_shape_new(ka_line_find("Gd153-97"));
    rig.fitter = ka_fitter_new(KA_MAX_BINS);
    return !rig.mn || !rig.gd || !rig.fitter;
}

static inline int rig_close(void **state __attribute__((unused)))
{
    ka_shape_destroy(rig.mn);
    ka_shape_destroy(rig.gd);
    ka_fitter_destroy(rig.fitter);
    return 0;
}

static inline int rig_seed(void **state __attribute__((unused)))
{
    rig.random = ka_random_seed(5899, 0);
    return 0;
}

#define RIG_TEST(name) cmocka_unit_test_setup(name, rig_seed)

/* The line's usual bins, on the rig's counts. */
static inline ka_histogram usual_bins(const ka_shape *shape)
{
    const ka_line *line = ka_shape_line(shape);
    return (ka_histogram){line->low_ev, line->bin_width_ev,
                          (size_t)lround((line->high_ev - line->low_ev) / line->bin_width_ev), rig.counts};
}

/* Photons drawn one by one, which owe nothing to the fit's model. */
static inline void draw_photons(const ka_shape *shape, const ka_histogram *bins, int photons, double fwhm_ev,
                                double shift_ev)
{
    memset(rig.counts, 0, bins->bins * sizeof(double));
    for (int i = 0; i < photons; i++) {
        double energy_ev = ka_line_draw(ka_shape_line(shape), fwhm_ev, &rig.random) + shift_ev;
        double bin = (energy_ev - bins->low_ev) / bins->bin_width_ev;
        if (bin >= 0 && bin < (double)bins->bins)
            rig.counts[(size_t)bin]++;
    }
}

static inline void draw_bins(const ka_shape *shape, const ka_histogram *bins,
                             const double truth[KA_PARAMETER_COUNT])
{
    assert_true(ka_model(rig.fitter, shape, bins, truth, rig.counts));
    for (size_t i = 0; i < bins->bins; i++)
        rig.counts[i] = ka_random_poisson(&rig.random, rig.counts[i]);
}

static inline ka_result fit(const ka_shape *shape, ka_histogram bins, ka_fit_options options)
{
    ka_result result;
    ka_status status = ka_fit(rig.fitter, shape, &bins, &options, NULL, &result);
    assert_int_equal(status, result.status);
    assert_int_equal(isfinite(result.value[KA_FWHM]) != 0, ka_result_has_fit(&result));
    return result;
}

static inline ka_result fit_mn(void)
{
    return fit(rig.mn, usual_bins(rig.mn), (ka_fit_options){0});
}

static inline void assert_hint(const ka_result *result, const char *word)
{
    if (!result->hint || !strstr(result->hint, word))
        fail_msg("the hint \"%s\" lacks \"%s\"", result->hint ? result->hint : "", word);
}

#endif
