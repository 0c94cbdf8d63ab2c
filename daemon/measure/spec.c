#include "measure/spec.h"

#include <string.h>

void ka_fit_spec_init(ka_fit_spec *spec)
{
    *spec = (ka_fit_spec){.line = *ka_line_find("MnKAlpha"),
                          .options.min_counts = 100,
                          .auto_model = true,
                          .auto_terms = KA_AUTO_ALL};
}

void ka_fit_spec_change_line(ka_fit_spec *spec, const ka_line *line)
{
    spec->line = *line;
    spec->low_ev = spec->high_ev = spec->bin_width_ev = 0;
    memset(spec->options.held, 0, sizeof spec->options.held);
}

bool ka_fit_spec_may_widen(const ka_fit_spec *spec)
{
    const ka_line *line = &spec->line;
    bool own_range =
        spec->low_ev < spec->high_ev && (spec->low_ev != line->low_ev || spec->high_ev != line->high_ev);
    return spec->auto_model && !own_range &&
           (spec->bin_width_ev == 0 || spec->bin_width_ev == line->bin_width_ev);
}
