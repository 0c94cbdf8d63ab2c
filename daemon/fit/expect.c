/* A model at given values: the counts that it expects, and how the data pull on it. */
#include "problem.h"

#include <string.h>

bool ka_line_model_expect(ka_fitter *fitter, const ka_line_model *model, const ka_histogram *histogram,
                          const double value[KA_N], double *expected)
{
    ka_line_model held = *model;
    for (int p = 0; p < KA_N; p++) {
        bool idle = ka_parameters[p].kind == KA_IS_LENGTH && value[p - 1] == 0;
        held.priors[p] = (ka_prior){idle ? 0 : value[p], 0};
    }
    ka_problem problem;
    if (!model->shape || ka_problem_init(&problem, fitter, &held, histogram))
        return false;
    ka_problem_model(&problem, problem.fixed);
    for (size_t i = 0; i < histogram->bins; i++)
        expected[i] = ka_max(fitter->arrays.expected[i] - KA_LEAST_EXPECTED, 0);
    return true;
}

bool ka_line_fit_expected(ka_fitter *fitter, const ka_line_model *model, const ka_histogram *histogram,
                          const ka_line_fit *fit, double *expected)
{
    return ka_line_model_expect(fitter, model, histogram, fit->value, expected);
}

bool ka_model(ka_fitter *fitter, const ka_shape *shape, const ka_histogram *histogram,
              const double value[KA_PARAMETER_COUNT], double *expected)
{
    double all[KA_N] = {0};
    memcpy(all, value, KA_PARAMETER_COUNT * sizeof *value);
    return ka_line_model_expect(fitter, &(ka_line_model){.shape = shape}, histogram, all, expected);
}

/* Take one unknown out of the equations, letting it follow the others. */
static void eliminate(ka_normal_equations *sums, int count, int out)
{
    for (int j = 0; j < count; j++) {
        double factor = sums->alpha[j][out] / sums->alpha[out][out];
        for (int k = 0; j != out && k < count; k++)
            sums->alpha[j][k] -= factor * sums->alpha[out][k];
        sums->beta[j] -= j != out ? factor * sums->beta[out] : 0;
    }
}

bool ka_line_model_score(ka_fitter *fitter, const ka_line_model *model, const ka_histogram *histogram,
                         const double value[KA_N], unsigned wanted, ka_normal_equations *score)
{
    ka_line_model freed = *model;
    for (int p = 0; p < KA_N; p++) {
        if (wanted >> p & 1)
            freed.priors[p].width = INFINITY;
        else if (freed.priors[p].width == 0)
            freed.priors[p].value = value[p];
    }
    ka_problem problem;
    if (ka_problem_init(&problem, fitter, &freed, histogram) || ka_problem_load(&problem, histogram->counts))
        return false;
    ka_point point;
    ka_problem_import(&problem, value, point.value);
    ka_problem_evaluate(&problem, &point);
    const ka_normal_equations before = point.sums;
    for (int j = 0; j < problem.free_count; j++) {
        int p = problem.free[j];
        if (!(wanted >> p & 1) && !ka_is_at_bound(&problem, point.value, p) &&
            point.sums.alpha[j][j] > 1e-11 * before.alpha[j][j])
            eliminate(&point.sums, problem.free_count, j);
    }
    memset(score, 0, sizeof *score);
    for (int j = 0; j < problem.free_count; j++) {
        int p = problem.free[j];
        if (!(wanted >> p & 1))
            continue;
        score->beta[p] = point.sums.beta[j];
        for (int k = 0; k < problem.free_count; k++)
            score->alpha[p][problem.free[k]] = wanted >> problem.free[k] & 1 ? point.sums.alpha[j][k] : 0;
    }
    return isfinite(point.cost);
}
