#include "calibrate/runs.h"

size_t ka_first_since(const ka_pulse *pulses, size_t count, int64_t since_ns)
{
    size_t first = 0;
    while (first < count && pulses[first].time_ns < since_ns)
        first++;
    return first;
}

void ka_visit_runs(ka_learner *learner, const ka_learn_options *options, ka_block block,
                   const ka_calibration *before, const ka_calibration *latest, ka_run_visitor *visit,
                   void *context)
{
    ka_calibration calibration = *latest;
    ka_learn_options earlier = *options;
    for (size_t end = block.count, first; end > block.first; end = first) {
        first =
            block.first + ka_first_since(block.pulses + block.first, end - block.first, calibration.since_ns);
        if (first == end)
            first = block.first;
        visit(context, &calibration, block.pulses + first, end - first);
        if (first == block.first)
            return;
        while (earlier.mark_count &&
               earlier.marks[earlier.mark_count - 1].time_ns > block.pulses[first - 1].time_ns)
            earlier.mark_count--;
        calibration = *before;
        ka_calibration_learn(learner, &earlier, block.pulses, first, &calibration);
    }
}
