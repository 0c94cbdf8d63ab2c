#include "clients/cli/sim/schedule.h"

#include <math.h>
#include <stdio.h>

static const double FIRST_BIAS_V = 0.4, BIAS_STEP_V = 0.05;
/* Trapped flux changes the gain for good, and the bath then takes a while to settle. */
static const double MAGNET_GAIN = 0.03, SETTLING_GAIN = 0.01, SETTLING_S = 300;

static double steps_done(const ka_schedule *schedule, double time_s)
{
    return fmax(floor((time_s - schedule->scan_at_s) / schedule->step_s), 0);
}

size_t ka_schedule_bias(const ka_schedule *schedule, double time_s)
{
    double step = schedule->biases ? steps_done(schedule, time_s) : 0;
    return step < (double)schedule->biases ? (size_t)step : schedule->biases / 2;
}

void ka_bias_label(size_t bias, char label[KA_LABEL_SIZE])
{
    snprintf(label, KA_LABEL_SIZE, "bias %.2f V", FIRST_BIAS_V + BIAS_STEP_V * (double)bias);
}

void ka_schedule_label(const ka_schedule *schedule, double time_s, char label[KA_LABEL_SIZE])
{
    if (time_s < schedule->change_at_s && schedule->biases)
        ka_bias_label(ka_schedule_bias(schedule, time_s), label);
    else
        snprintf(label, KA_LABEL_SIZE, "%s", time_s < schedule->change_at_s ? "START" : "CHANGED");
}

double ka_schedule_next_label_s(const ka_schedule *schedule, double time_s)
{
    double step = steps_done(schedule, time_s) + 1;
    return fmin(time_s < schedule->change_at_s ? schedule->change_at_s : INFINITY,
                step <= (double)schedule->biases ? schedule->scan_at_s + step * schedule->step_s : INFINITY);
}

bool ka_schedule_is_cycling(const ka_schedule *schedule, double time_s)
{
    return time_s >= schedule->magnet_at_s && time_s < schedule->magnet_at_s + schedule->magnet_s;
}

double ka_schedule_magnet_gain(const ka_schedule *schedule, double time_s)
{
    double since_s = time_s - schedule->magnet_at_s - schedule->magnet_s;
    return since_s < 0 ? 1 : 1 + MAGNET_GAIN + SETTLING_GAIN * exp(-since_s / SETTLING_S);
}
