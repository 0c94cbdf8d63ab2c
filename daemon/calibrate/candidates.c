/* The catalogue, weighed by what the user has said. */
#include "calibrate/explain.h"

#include <math.h>
#include <string.h>

/* The user chose the followed line, which makes it 20 times likelier than a common one. */
#define FOLLOWED_ODDS 1.0
/* A line of the user's own is another shape for a common line that lies this near, relatively. */
#define SAME_PLACE 0.001

static int member_with(const ka_family *family, const ka_emitter *emitter)
{
    for (size_t i = 0; i < family->count; i++) {
        const ka_line *line = family->members[i].line;
        if (line && fabs(line->peak_ev / emitter->energy_ev - 1) < SAME_PLACE &&
            (family->common || !family->element || strcmp(line->name, emitter->name) == 0))
            return (int)i;
    }
    return -1;
}

/* The candidate that has this line, which is added if there is none. `line` may be NULL for a plain peak. */
static ka_candidate *candidate_with(ka_candidates *list, const ka_emitter *emitter, const ka_line *line)
{
    size_t at = 0;
    for (size_t i = 0; i < list->count; i++) {
        const ka_family *family = list->candidates[i].family;
        if (member_with(family, emitter) >= 0)
            return &list->candidates[i];
        at += family->members[0].mean_ev < emitter->energy_ev;
    }
    if (!line) {
        /* The followed line needs no room here, and may have taken none of `own`. */
        ka_line *plain = &list->own_lines[list->own_count % KA_MAX_EXPECTED];
        if (ka_line_define(plain, emitter->name, &(ka_lorentzian){emitter->energy_ev, 0, 1}, 1))
            return NULL;
        line = plain;
    }
    ka_family *family = &list->own[list->own_count++];
    *family = ka_family_of_line(line);
    ka_candidate *candidate = &list->candidates[at];
    memmove(candidate + 1, candidate, (list->count++ - at) * sizeof *candidate);
    *candidate = (ka_candidate){family, family->log_odds, false};
    return candidate;
}

static void expect(ka_candidate *candidate)
{
    if (candidate)
        *candidate = (ka_candidate){candidate->family, FOLLOWED_ODDS + KA_EXPECTED_LEAD, true};
}

void ka_list_candidates(ka_candidates *list, const ka_learn_options *options)
{
    const ka_family *families = ka_catalogue(&list->count);
    for (size_t i = 0; i < list->count; i++)
        list->candidates[i] = (ka_candidate){&families[i], families[i].log_odds, false};
    list->own_count = 0;
    ka_emitter followed = ka_emitter_of_line(options->line);
    candidate_with(list, &followed, options->line)->log_odds = FOLLOWED_ODDS;
    for (size_t i = 0; i < options->expected.count; i++) {
        const ka_emitter *emitter = &options->expected.emitters[i];
        if (!emitter->element)
            expect(candidate_with(list, emitter, ka_line_find(emitter->name)));
        for (size_t j = 0; emitter->element && j < list->count; j++)
            if (list->candidates[j].family->element == emitter->element)
                expect(&list->candidates[j]);
    }
    const ka_candidate *candidate = candidate_with(list, &followed, options->line);
    list->followed = (int)(candidate - list->candidates);
    list->followed_member = member_with(candidate->family, &followed);
}
