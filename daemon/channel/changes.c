/* Changes to how a channel's events are counted, which must not cost it its counts. */
#include "channel/open_step.h"
#include "channel/rescale.h"

#include <string.h>

static void rebin(ka_array *array, ka_channel *channel, const ka_binning *binning)
{
    ka_array_cut_ended(array, channel);
    bool same = ka_bins_same(&binning->bins[0], &array->binning.bins[0]), energies = !channel->pulses;
    ka_step_histogram step = {0};
    if (same && energies)
        step = ka_channel_step_to_resume(channel, &array->binning);
    ka_channel_rebin(channel, &array->binning, binning);
    if (!same || energies)
        ka_channel_clear_carried(channel, binning);
    if (energies)
        ka_channel_carry_energies(channel, binning, same ? &step : NULL);
    ka_step_histogram_free(&step);
}

void ka_array_rebin(ka_array *array, const ka_binning *binning)
{
    bool same =
        binning->slice_ns == array->binning.slice_ns && binning->line_count == array->binning.line_count;
    for (size_t line = 0; same && line < binning->line_count; line++)
        same = ka_bins_same(&binning->bins[line], &array->binning.bins[line]);
    if (same)
        return;
    for (size_t i = 0; i < array->count; i++)
        rebin(array, array->channels[i], binning);
    array->binning = *binning;
}

void ka_array_relearn(ka_array *array, ka_channel *channel, const ka_calibration *start)
{
    const ka_calibration *old = &channel->pulses->calibration;
    const ka_calibration none = {
        .since_ns = old->since_ns, .steps = old->steps, .step_ratio = old->step_ratio};
    channel->learn_stamp++;
    ka_array_cut_ended(array, channel);
    /* After a restart the window has no pulses behind it, and cannot be counted again. */
    bool moved = start && ka_channel_rescale(channel, &array->binning, start);
    if (!moved)
        ka_channel_clear_carried(channel, &array->binning);
    ka_calibration given = start ? *start : none;
    given.since_ns = moved ? old->since_ns : given.since_ns;
    ka_channel_calibrate(channel, &array->binning, &given, moved);
    ka_channel_forget_fits(channel, &array->binning);
    channel->pulses->waiting = false;
    channel->pulses->learned_at = 0;
    if (channel->pulses->log.total)
        ka_array_make_due(array, channel);
}

void ka_array_break_heights(ka_array *array, ka_channel *channel, int64_t time_ns)
{
    ka_pulses *pulses = channel->pulses;
    if (!pulses)
        return;
    ka_pulse_log *log = &pulses->log;
    ka_channel_withdraw(channel, &array->binning, time_ns);
    uint64_t *counts[] = {&pulses->step_first, &pulses->learned_at, &pulses->alarmed_at, &log->window_from};
    for (size_t i = 0; i < sizeof counts / sizeof *counts; i++)
        *counts[i] = *counts[i] < log->total ? *counts[i] : log->total;
    memmove(pulses->breaks_ns, pulses->breaks_ns + 1, (KA_KEPT_BREAKS - 1) * sizeof *pulses->breaks_ns);
    pulses->breaks_ns[KA_KEPT_BREAKS - 1] = time_ns;
    ka_calibration heir = pulses->calibration;
    ka_calibration_hand_on(&heir, time_ns);
    channel->learn_stamp++;
    ka_channel_calibrate(channel, &array->binning, &heir, false);
    pulses->waiting = false;
    pulses->watch = (ka_gain_watch){0};
    pulses->due_at = log->total + KA_FIRST_LEARNING;
}
