/* The two error rates of the resolution_degraded alert, for Mn K-alpha at 10 counts/s.
 * Usage: bench_trend [CHANNEL_DAYS [SEED]]
 *
 * Each channel runs steadily at 2.5 eV for a day, and its alerts are false. At several ages, copies of it are
 * stepped to 3.5 eV. */
#include "tests/unit/trend_trial.h"

#include "proto/base/text.h"

#include <stdio.h>
#include <time.h>

enum { AGES = 5, COPIES = 4 };
static const double AGE_S[AGES] = {600, 3600, 4 * 3600, 12 * 3600, 24 * 3600};
static const double RATE_HZ = 10;

typedef struct {
    double trials, within_300_s, within_600_s, total_s;
} steps;

/* The trend is flat memory, so a copy of its bytes is a twin. */
static void step_copies(trial *t, const trial_spectrum *good, const trial_spectrum *bad, steps *found)
{
    ka_trend *original = t->trend;
    t->trend = ka_trend_new(TRIAL_BINS);
    for (int copy = 0; copy < COPIES; copy++) {
        memcpy(t->trend, original, ka_trend_bytes(TRIAL_BINS));
        trial_run(t, good, RATE_HZ, 300);
        if (ka_trend_get(t->trend).degraded)
            continue;
        double delay_s = trial_step(t, good, bad, RATE_HZ, 600);
        found->trials++;
        found->within_300_s += delay_s <= 300;
        found->within_600_s += delay_s <= 600;
        found->total_s += delay_s <= 600 ? delay_s : 0;
    }
    ka_trend_destroy(t->trend);
    t->trend = original;
}

int main(int argc, char **argv)
{
    uint64_t days = 1000, seed = 1;
    if (argc > 3 || (argc > 1 && (!ka_text_to_unsigned(argv[1], 1000000, &days) || !days)) ||
        (argc > 2 && !ka_text_to_unsigned(argv[2], UINT64_MAX, &seed))) {
        fputs("Usage: bench_trend [CHANNEL_DAYS [SEED]]\n", stderr);
        return 2;
    }
    static trial_spectrum good, bad;
    trial *t = trial_new(ka_line_find("MnKAlpha"), seed);
    trial_tabulate(t, (trial_line){.fwhm_ev = 2.5}, &good);
    trial_tabulate(t, (trial_line){.fwhm_ev = 3.5}, &bad);
    steps found[AGES] = {0};
    double false_alerts = 0, hours = 0;
    for (uint64_t day = 0; day < days; day++) {
        trial_restart(t);
        t->time_s = 1.7e9;
        double age_s = 0;
        for (int i = 0; i < AGES; i++) {
            /* The copies live the last 300 s by themselves, so that they share little but the past. */
            false_alerts += trial_run(t, &good, RATE_HZ, AGE_S[i] - 300 - age_s);
            age_s = AGE_S[i] - 300;
            double time_s = t->time_s;
            step_copies(t, &good, &bad, &found[i]);
            t->time_s = time_s;
        }
        hours += age_s / 3600;
    }
    printf("steady at 2.5 eV: %.0f false alerts in %.0f channel-hours, %.2f +- %.2f in 1,000\n", false_alerts,
           hours, 1000 * false_alerts / hours, 1000 * sqrt(fmax(false_alerts, 1)) / hours);
    printf("step to 3.5 eV after   trials   within 300 s    within 600 s   mean delay\n");
    for (int i = 0; i < AGES; i++) {
        double share = found[i].within_300_s / found[i].trials;
        printf("%16.0f min %8.0f   %5.1f +- %.1f%%   %11.1f%% %10.0f s\n", AGE_S[i] / 60, found[i].trials,
               100 * share, 100 * sqrt(share * (1 - share) / found[i].trials),
               100 * found[i].within_600_s / found[i].trials, found[i].total_s / found[i].within_600_s);
    }
    printf("%.1f us of CPU for each slice, simulation included; %zu bytes for each channel\n",
           1e6 * (double)clock() / CLOCKS_PER_SEC / (hours * 360 + (double)days * AGES * COPIES * 55),
           ka_trend_bytes(TRIAL_BINS));
    trial_destroy(t);
    return 0;
}
