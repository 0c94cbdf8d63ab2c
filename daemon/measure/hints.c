#include "measure/hints.h"

#include "measure/terms.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

/* A scale that rests on one line is worth a word once its slope is this uncertain. */
#define DOUBTFUL_SLOPE 0.05

typedef struct {
    char *next, *end;
} hint_list;

/* A hint with no room is left out, and so are all after it. */
__attribute__((format(printf, 2, 3))) static void add(hint_list *list, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(list->next, (size_t)(list->end - list->next), format, arguments);
    va_end(arguments);
    if (length > 0 && length + 1 < list->end - list->next)
        list->next += length + 1;
    else if (length > 0)
        list->end = list->next + 1;
    *list->next = '\0';
}

static void add_tails(hint_list *list, const ka_fit_spec *spec, unsigned demanded)
{
    static const struct {
        const char *library_hint, *side, *flag;
        unsigned choice;
    } tails[] = {{KA_HINT_LOW_TAIL, "low", "--tail", KA_AUTO_TAIL},
                 {KA_HINT_HIGH_TAIL, "high", "--high-tail", KA_AUTO_HIGH_TAIL}};
    for (int term = 0; ka_term_is_tail(term); term++) {
        if (!(demanded >> term & 1))
            continue;
        if (spec->auto_terms & tails[term].choice)
            add(list, "%s", tails[term].library_hint);
        else
            add(list,
                "the line seems to have a %s-energy tail, which %s=off leaves out, so the FWHM reads high",
                tails[term].side, tails[term].flag);
    }
}

void ka_write_hints(const ka_fit_setup *setup, const ka_conditions *conditions, ka_measurement *measurement)
{
    const ka_result *fit = &measurement->fit;
    hint_list list = {measurement->hint, measurement->hint + sizeof measurement->hint};
    bool conditions_first = conditions->hint_explains_fit || fit->status == KA_UNCALIBRATED;
    add(&list, "%s", conditions_first ? conditions->hint : "");
    if (fit->hint && fit->hint != KA_HINT_LOW_TAIL && fit->hint != KA_HINT_HIGH_TAIL)
        add(&list, "%s", fit->hint);
    if (fit->status == KA_NO_LINE)
        add(&list,
            "if the line is there, but wider than the fitted range or outside it, give a wider --range");
    add_tails(&list, &setup->spec, measurement->demanded_terms);
    if (measurement->rejected)
        add(&list, "the array as a whole rejects this line shape, even with tails, so the FWHM may be wrong; "
                   "look at the summed spectrum for a satellite, another line or drift");
    if (ka_cuts_are_heavy(conditions->recent) && !isnan(conditions->slope_error))
        add(&list,
            "%.0f%% of the recent pulses were cut, and the rest may flatter the detector; check the rate, "
            "the noise and the baseline",
            100 * (double)conditions->recent.cut / (double)conditions->recent.events);
    if (ka_result_has_fit(fit)) {
        if (conditions->contested)
            add(&list,
                "other channels of the array do not show the pattern of %s, and this one's photons are too "
                "few to be certain; check the source",
                setup->spec.line.name);
        if (conditions->assumed)
            add(&list,
                "the element is assumed: the line is too blurred, or its photons too few, to tell %s from "
                "its neighbours",
                setup->spec.line.name);
        if (conditions->lone && conditions->slope_error > DOUBTFUL_SLOPE)
            add(&list,
                "the energy scale rests on one line, so its slope is uncertain; give a second with --point");
        if (ka_line_is_approximate(&setup->spec.line))
            add(&list, "the natural shape of %s is approximate, so the FWHM is too", setup->spec.line.name);
        if (conditions->unfiltered)
            add(&list,
                "the heights are the pulse RMS, which reads wider than the detector; kalphad --records "
                "learns an optimal filter");
    }
    add(&list, "%s", conditions_first ? "" : conditions->hint);
}
