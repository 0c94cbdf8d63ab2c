#include "goodness.h"

#include "fitter.h"
#include "linear.h"

#include <math.h>
#include <string.h>

/* The table runs from 2^-20 to 2^8 counts. Below is a line through 0; above, the limit of chi-squared. */
enum { FIRST_OCTAVE = -20, PIECES = KA_DEVIANCE_OCTAVES * KA_DEVIANCE_STEPS, STEP_SHIFT = 49 };

static void exact_moments(double y, double moment[3])
{
    double mean = 0, square = 0, product = 0, spread = 7 * sqrt(y) + 7;
    int first = (int)fmax(y - spread, 0), sign;
    double chance = exp(first * log(y) - y - lgamma_r(first + 1, &sign));
    for (int c = first; c < y + spread; c++) {
        double deviance = 2 * (y - c + (c > 0 ? c * log(c / y) : 0));
        mean += chance * deviance;
        square += chance * deviance * deviance;
        product += chance * deviance * (c - y);
        chance *= y / (c + 1);
    }
    moment[0] = mean;
    moment[1] = square - mean * mean;
    moment[2] = product;
}

void ka_deviance_table_fill(ka_deviance_table *table)
{
    double last_y = 0, last[3] = {0, 0, 0};
    memset(table, 0, sizeof *table);
    for (int i = 0; i <= PIECES; i++) {
        int octave = FIRST_OCTAVE + i / KA_DEVIANCE_STEPS;
        double y = ldexp(1 + (double)(i % KA_DEVIANCE_STEPS) / KA_DEVIANCE_STEPS, octave), moment[3];
        exact_moments(y, moment);
        for (int m = 0; m < 3; m++) {
            table->piece[i].slope[m] = (moment[m] - last[m]) / (y - last_y);
            table->piece[i].at_zero[m] = moment[m] - y * table->piece[i].slope[m];
            last[m] = moment[m];
        }
        last_y = y;
    }
    table->piece[PIECES + 1].at_zero[0] = 1;
    table->piece[PIECES + 1].at_zero[1] = 2;
}

ka_deviance_law ka_deviance_expected(const ka_fitter *fitter, const ka_parameter *fitted, int count)
{
    const ka_arrays *arrays = &fitter->arrays;
    ka_deviance_law law = {0, 0};
    for (size_t i = 0; i < arrays->bins; i++) {
        double y = arrays->expected[i];
        int64_t bits;
        memcpy(&bits, &y, sizeof bits);
        int64_t index = (bits >> STEP_SHIFT) - (1023 + FIRST_OCTAVE) * KA_DEVIANCE_STEPS + 1;
        index = index < 0 ? 0 : index > PIECES + 1 ? PIECES + 1 : index;
        const double *at_zero = fitter->deviance_table.piece[index].at_zero;
        const double *slope = fitter->deviance_table.piece[index].slope;
        law.mean += at_zero[0] + y * slope[0];
        law.variance += at_zero[1] + y * slope[1];
        arrays->weight[i] = 1 / y;
        arrays->pull[i] = at_zero[2] / y + slope[2];
    }
    /* The fit takes up the part of the deviance's scatter that follows the parameters' scores. In sparse bins
     * that is most of it. McCullagh, doi:10.1080/01621459.1986.10478244. */
    ka_normal_equations sums;
    ka_factors factors;
    double solution[KA_PARAMETER_COUNT];
    fitter->kernel->sum(arrays, fitted, count, &sums);
    ka_factor(&factors, &sums, count, 0, 0);
    memcpy(solution, sums.beta, (size_t)count * sizeof *solution);
    ka_factors_solve(&factors, solution);
    for (int j = 0; j < count; j++)
        law.variance -= sums.beta[j] * solution[j];
    law.mean = ka_max(law.mean - count, 0.5);
    law.variance = ka_max(law.variance - 2 * count * ka_min(law.variance / (2 * (law.mean + count)), 1), 1);
    return law;
}

/* A scaled chi-squared of the same mean and variance, by Wilson and Hilferty's cube root. */
double ka_deviance_p_value(ka_deviance_law law, double deviance)
{
    double spread = law.variance / (9 * law.mean * law.mean);
    return erfc((cbrt(ka_max(deviance, 0) / law.mean) - 1 + spread) / sqrt(2 * spread)) / 2;
}
