#include "voigt.h"

#include <cerf.h>
#include <complex.h>
#include <math.h>

/* Ten sigma from the pole, where the Faddeeva function's derivative would cancel away its digits:
 * the Lorentzian's expansion in the Gaussian's moments, sum of (2n - 1)!! variance^n / z^(2n + 1). */
static ka_density wing(double x, double half_width, double variance)
{
    double norm = 1 / (x * x + half_width * half_width);
    double complex inverse = x * norm + half_width * norm * I, ratio = variance * inverse * inverse;
    double complex term = inverse, sum = 0, slope_sum = 0;
    double size = 1;
    for (int odd = 1; size > 1e-11; odd += 2) {
        sum += term;
        slope_sum += odd * term;
        term *= odd * ratio;
        size *= odd * variance * norm;
    }
    return (ka_density){cimag(sum) / M_PI, -cimag(slope_sum * inverse) / M_PI};
}

static ka_density core(double x, double half_width, double variance)
{
    double unit = 1 / sqrt(2 * variance), height = unit * M_2_SQRTPI / 2;
    double complex z = x * unit + half_width * unit * I, w = w_of_z(z);
    return (ka_density){height * creal(w), -2 * height * unit * creal(z * w)};
}

ka_density ka_voigt_density(const ka_line *line, double offset_ev, double variance_ev2)
{
    ka_density sum = {0, 0};
    for (size_t i = 0; i < line->component_count; i++) {
        const ka_lorentzian *part = &line->components[i];
        double x = offset_ev - (part->center_ev - line->peak_ev), half_width = part->lorentz_fwhm_ev / 2;
        bool far = x * x + half_width * half_width > 100 * variance_ev2;
        if (far && half_width == 0)
            continue;
        ka_density one = far ? wing(x, half_width, variance_ev2) : core(x, half_width, variance_ev2);
        sum.value += part->area * one.value;
        sum.slope += part->area * one.slope;
    }
    return sum;
}
