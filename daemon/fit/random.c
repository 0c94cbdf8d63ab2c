#include "gaussian.h"
#include "kalpha.h"

#include <math.h>

/* SplitMix64: Steele, Lea and Flood, doi:10.1145/2714064.2660195. */
uint64_t ka_random_bits(ka_random *random)
{
    uint64_t z = random->state += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
}

ka_random ka_random_seed(uint64_t seed, uint64_t stream)
{
    ka_random random = {seed};
    random.state = ka_random_bits(&random) ^ stream;
    return (ka_random){ka_random_bits(&random)};
}

double ka_random_uniform(ka_random *random)
{
    return ((double)(int64_t)(ka_random_bits(random) >> 12) + 0.5) * 0x1p-52;
}

/* A point in the unit disc, off both axes. Returns its squared distance from the middle. */
static double point_in_disc(ka_random *random, double *x, double *y)
{
    double square;
    do {
        *x = 2 * ka_random_uniform(random) - 1;
        *y = 2 * ka_random_uniform(random) - 1;
        square = *x * *x + *y * *y;
    } while (square >= 1);
    return square;
}

double ka_random_normal(ka_random *random)
{
    double x, y, square = point_in_disc(random, &x, &y);
    return x * sqrt(-2 * log(square) / square);
}

double ka_random_exponential(ka_random *random)
{
    return -log(ka_random_uniform(random));
}

static double poisson_by_inversion(ka_random *random, double mean)
{
    double term = exp(-mean), left = ka_random_uniform(random) - term, count = 0;
    while (left > 0 && term > 1e-20) {
        count++;
        term *= mean / count;
        left -= term;
    }
    return count;
}

/* Transformed rejection, for means of 10 and more: Hörmann, doi:10.1016/0167-6687(93)90997-4. */
static double poisson_by_rejection(ka_random *random, double mean)
{
    double b = 0.931 + 2.53 * sqrt(mean), a = 0.02483 * b - 0.059;
    for (;;) {
        double u = ka_random_uniform(random) - 0.5, v = ka_random_uniform(random), margin = 0.5 - fabs(u);
        double count = floor((2 * a / margin + b) * u + mean + 0.43);
        if (margin >= 0.07 && v <= 0.9277 - 3.6224 / (b - 2))
            return count;
        if (count < 0 || (margin < 0.013 && v > margin))
            continue;
        int sign; /* plain lgamma writes a global */
        double hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b);
        if (log(v * hat) <= count * log(mean) - mean - lgamma_r(count + 1, &sign))
            return count;
    }
}

double ka_random_poisson(ka_random *random, double mean)
{
    if (!(mean > 0 && isfinite(mean)))
        return 0;
    if (mean > 1e10) /* the rejection test has run out of digits, and the skew is gone */
        return round(mean + sqrt(mean) * ka_random_normal(random));
    return mean < 10 ? poisson_by_inversion(random, mean) : poisson_by_rejection(random, mean);
}

double ka_line_draw(const ka_line *line, double fwhm_ev, ka_random *random)
{
    const ka_lorentzian *part = line->components, *last = part + line->component_count - 1;
    double left = ka_random_uniform(random);
    while (part < last && (left -= part->area) > 0)
        part++;
    double x = 0, y = 1;
    if (part->lorentz_fwhm_ev > 0)
        point_in_disc(random, &x, &y); /* x / y is a Cauchy deviate */
    return part->center_ev + part->lorentz_fwhm_ev / 2 * x / y +
           fwhm_ev / KA_FWHM_PER_SIGMA * ka_random_normal(random);
}
