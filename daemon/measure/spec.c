#include "measure/spec.h"

#include <math.h>
#include <string.h>

void ka_fit_spec_init(ka_fit_spec *spec)
{
    *spec = (ka_fit_spec){.line = *ka_line_find("MnKAlpha"), .options.min_counts = 100};
}

void ka_fit_spec_change_line(ka_fit_spec *spec, const ka_line *line)
{
    spec->line = *line;
    spec->low_ev = spec->high_ev = spec->bin_width_ev = 0;
    memset(spec->options.held, 0, sizeof spec->options.held);
}

static bool near(double a, double b)
{
    return fabs(a - b) <= 1e-12 * fabs(a);
}

bool ka_line_same(const ka_line *a, const ka_line *b)
{
    if (strcmp(a->name, b->name) != 0 || a->component_count != b->component_count)
        return false;
    for (size_t i = 0; i < a->component_count; i++) {
        const ka_lorentzian *p = &a->components[i], *q = &b->components[i];
        if (p->center_ev != q->center_ev || p->lorentz_fwhm_ev != q->lorentz_fwhm_ev ||
            !near(p->area, q->area))
            return false;
    }
    return true;
}

ka_learn_options ka_learn_options_for(const ka_line *line, const ka_expected *expected)
{
    ka_learn_options options = {.line = line, .expected_count = expected->count};
    memcpy(options.expected, expected->lines, sizeof expected->lines);
    return options;
}

void ka_add_vote(ka_element_vote *sum, ka_element_vote vote)
{
    sum->over_lighter += vote.over_lighter;
    sum->over_heavier += vote.over_heavier;
}
