/* Times learning and applying on simulated channels, in CPU time. Prints one JSON object. */
#include "../unit/detector.c" /* NOLINT(bugprone-suspicious-include): the tests' support is not built here */

#include <time.h>

enum { CHANNELS = 40 };

static double cpu_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static void time_case(ka_learner *learner, const char *name, size_t count, bool lines, const char *end)
{
    static ka_pulse pulses[KA_MAX_PULSES];
    const ka_learn_options options = {.line = ka_line_find("MnKAlpha")};
    double learn_s = 0, apply_s = 0;
    size_t good = 0;
    for (uint64_t i = 0; i < CHANNELS; i++) {
        detector d = detector_varied(1, i);
        d.sources[0].weight = lines;
        d.sources[1] = (source){"CuKAlpha", lines && i % 2 ? 1.5 : 0};
        detector_draw(&d, pulses, count);
        ka_calibration calibration = {0};
        ka_calibration_learn(learner, &options, pulses, count, &calibration); /* builds the line shapes */
        double start_s = cpu_s();
        ka_calibration_learn(learner, &options, pulses, count, &calibration);
        double learned_s = cpu_s();
        for (size_t j = 0; j < count; j++) {
            double energy_ev = 0;
            good += ka_calibration_apply(&calibration, &pulses[j], &energy_ev) == KA_PULSE_GOOD;
        }
        learn_s += learned_s - start_s;
        apply_s += cpu_s() - learned_s;
    }
    double all = (double)(CHANNELS * count);
    printf("\"%s\": {\"learn_ms\": %.2f, \"apply_ns\": %.1f, \"good_fraction\": %.2f}%s\n", name,
           1e3 * learn_s / CHANNELS, 1e9 * apply_s / all, (double)good / all, end);
}

int main(void)
{
    ka_learner *learner = ka_learner_new();
    if (!learner)
        return 1;
    printf("{");
    time_case(learner, "2000_pulses", 2000, true, ",");
    time_case(learner, "full_ring", KA_MAX_PULSES, true, ",");
    time_case(learner, "full_ring_of_continuum", KA_MAX_PULSES, false, "}");
    ka_learner_destroy(learner);
    return 0;
}
