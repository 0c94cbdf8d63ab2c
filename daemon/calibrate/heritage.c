/* What one gain hands on to the next, so that the next needs few photons. */
#include "calibrate/learner.h"
#include "calibrate/scale.h"
#include "calibrate/votes.h"

#include <stdio.h>

enum { RECENT_STRETCHES = 3 };

ka_heritage ka_heritage_of(const ka_calibration *calibration)
{
    if (calibration->state != KA_CALIBRATION_LEARNED || !(calibration->core.mean_ev > 0))
        return calibration->heritage;
    const ka_anchor *anchors = calibration->anchors;
    size_t followed;
    ka_scale_log_height(anchors, calibration->anchor_count, log(calibration->core.mean_ev), &followed);
    ka_heritage made = {.power = anchors[followed].power,
                        .slope_error = anchors[followed].slope_error,
                        .evidence = (float)calibration->evidence};
    for (size_t i = 0; i < calibration->anchor_count; i++) {
        size_t rank = 0;
        for (size_t j = 0; j < calibration->anchor_count; j++)
            rank += anchors[j].photons > anchors[i].photons ||
                    (anchors[j].photons == anchors[i].photons && j < i);
        if (rank < KA_INHERITED_LINES) {
            made.log_height[rank] = (float)anchors[i].log_height;
            made.energy_ev[rank] = (float)anchors[i].energy_ev;
        }
    }
    return made;
}

void ka_calibration_hand_on(ka_calibration *calibration, int64_t since_ns)
{
    if (calibration->state != KA_CALIBRATION_USER) {
        *calibration = (ka_calibration){.steps = calibration->steps,
                                        .step_ratio = calibration->step_ratio,
                                        .vote = calibration->vote,
                                        .heritage = ka_heritage_of(calibration)};
        snprintf(calibration->reason, sizeof calibration->reason,
                 "The gain or the baseline has changed, and the pulses since are too few.");
    }
    calibration->since_ns = since_ns;
}

void ka_calibration_forget_times(ka_calibration *calibration)
{
    ka_cuts *cuts = &calibration->cuts;
    calibration->drift.offset += ka_drift_in_time(&calibration->drift, INT64_MAX);
    /* Without its drift in time, it is worse than any that new pulses give. */
    calibration->pulses = calibration->drift.knot_count ? 0 : calibration->pulses;
    calibration->drift.knot_count = 0;
    cuts->residual_limit *= cuts->level_count ? cuts->level[cuts->level_count - 1] : 1;
    cuts->level_count = 0;
    calibration->since_ns = calibration->learned_ns = 0;
}

double ka_calibration_unseen_drift(const ka_calibration *calibration, int64_t elapsed_ns)
{
    const ka_drift *drift = &calibration->drift;
    if (!drift->knot_count || elapsed_ns <= 0)
        return 0;
    /* The fastest of the last few stretches, since the very last may hold a turn. */
    const int64_t *last_ns = &drift->knot_ns[drift->knot_count - 1];
    double span_ns = ka_elapsed_ns(drift->knot_ns[0], *last_ns), most = 0;
    double back_ns = fmin(fmax((double)elapsed_ns, ka_elapsed_ns(last_ns[-1], *last_ns)), span_ns);
    for (int i = 0; i < RECENT_STRETCHES && (i + 1) * back_ns <= span_ns && span_ns < (double)INT64_MAX / 2;
         i++) {
        int64_t end_ns = *last_ns - (int64_t)(i * back_ns);
        most = fmax(
            most, fabs(ka_drift_in_time(drift, end_ns) - ka_drift_in_time(drift, end_ns - (int64_t)back_ns)));
    }
    return most * (double)elapsed_ns / back_ns;
}

bool ka_identify_as_heir(ka_learner *learner, const ka_calibration *previous, ka_sightings *found)
{
    const ka_heritage *heritage = &learner->heritage;
    if (heritage->power == 0)
        return ka_identify(learner, previous, found);

    /* The strongest line is taken to be the strongest still. After a long leap it could be that of another
     * source, so the element is then only assumed. */
    double shift = learner->peaks.items[0].at - heritage->log_height[0];
    ka_calibration expected = {.state = KA_CALIBRATION_LEARNED, .evidence = heritage->evidence};
    if (fabs(shift) > KA_NEXT_ELEMENT)
        expected.evidence = fmin(expected.evidence, KA_SURE / 2);
    for (size_t i = 0; i < KA_INHERITED_LINES && heritage->energy_ev[i] > 0; i++)
        expected.anchors[expected.anchor_count++] =
            (ka_anchor){.energy_ev = heritage->energy_ev[i], .log_height = heritage->log_height[i] + shift};
    if (ka_identify(learner, learner->moved ? &expected : previous, found))
        return true;

    /* The line was recognised, but has too few photons for a second one to show and give the slope. */
    if (found->count != 1 || found->lines[0].photons >= KA_AMPLE_PHOTONS)
        return false;
    found->lines[0].power = heritage->power;
    found->lone_error =
        fmin(hypot(heritage->slope_error, ka_scale_curvature(heritage->power) * shift / heritage->power), 1);
    memset(learner->draft.reason, 0, sizeof learner->draft.reason);
    return true;
}
