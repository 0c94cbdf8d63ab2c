#include "calibrate/stretch.h"

#include "calibrate/learner.h"

enum { MAX_RUNS = 16 };

/* Learn the last gain of `count` > 0 pulses. Returns the first that has it. */
static size_t learn_last(ka_learner *learner, const ka_learn_options *options, const ka_pulse *pulses,
                         size_t count, const ka_calibration *known, ka_calibration *own)
{
    /* A calibration that has seen these pulses may stand in for their own. Any other only hands on. */
    bool has_seen = known->state != KA_CALIBRATION_NONE && known->since_ns <= pulses->time_ns &&
                    known->learned_ns >= pulses[count / 2].time_ns;
    ka_learn_options earlier = *options;
    while (earlier.mark_count && earlier.marks[earlier.mark_count - 1].time_ns > pulses[count - 1].time_ns)
        earlier.mark_count--;
    *own = *known;
    if (!has_seen)
        ka_calibration_hand_on(own, 0);
    own->since_ns = 0;
    ka_calibration_learn(learner, &earlier, pulses, count, own);
    size_t first = ka_first_since(pulses, count, own->since_ns);
    if (own->state == KA_CALIBRATION_NONE && !has_seen && known->state != KA_CALIBRATION_NONE &&
        count - first < KA_AMPLE_PHOTONS && known->core.rms_ev > 0 &&
        ka_line_gone_from(known, pulses + first, count - first) == count - first &&
        !ka_changed_at(learner, known, pulses + first, 0, count - first))
        *own = *known;
    return first < count ? first : count - 1;
}

void ka_calibrate_stretch(ka_learner *learner, const ka_learn_options *options, const ka_pulse *pulses,
                          size_t count, ka_calibration *calibration, ka_run_visitor *visit, void *context)
{
    const ka_calibration known = *calibration;
    size_t longest = 0;
    for (size_t end = count, first, runs = 0; end > 0 && runs < MAX_RUNS; end = first, runs++) {
        ka_calibration own;
        first = learn_last(learner, options, pulses, end, &known, &own);
        bool at_an_end = first == 0 || end == count;
        if (at_an_end && (double)(end - first) < KA_LEAST_STEP_SHARE * (double)count)
            continue;
        visit(context, &own, pulses + first, end - first);
        size_t worth = end - first + (own.state == KA_CALIBRATION_NONE ? 0 : count);
        if (worth > longest) {
            longest = worth;
            *calibration = own;
        }
    }
}
