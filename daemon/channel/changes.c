/* Changes to how a channel's events are counted, which must not cost it its counts. */
#include "channel/learning.h"
#include "channel/open_step.h"
#include "channel/rescale.h"

static void rebin(ka_array *array, ka_channel *channel, const ka_binning *binning)
{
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
    ka_array_leave_ended(array, channel);
    /* After a restart the window has no pulses behind it, and cannot be counted again. */
    bool moved = start && ka_channel_rescale(channel, &array->binning, start);
    if (!moved)
        ka_channel_clear_carried(channel, &array->binning);
    channel->pulses->seen = moved ? channel->pulses->log.total : channel->pulses->seen;
    ka_calibration given = start ? *start : none;
    given.since_ns = moved ? old->since_ns : given.since_ns;
    ka_channel_calibrate(channel, &array->binning, &given, moved);
    ka_channel_forget_fits(channel, &array->binning);
    ka_channel_reconsider(channel, false);
}

void ka_array_break_heights(ka_array *array, ka_channel *channel, int64_t time_ns)
{
    ka_pulses *pulses = channel->pulses;
    ka_channel_withdraw(channel, &array->binning, time_ns);
    ka_calibration heir = pulses->calibration;
    ka_calibration_hand_on(&heir, time_ns);
    ka_pulses_keep_gain(pulses, &pulses->calibration);
    ka_channel_calibrate(channel, &array->binning, &heir, false);
    pulses->watch = (ka_gain_watch){0};
    pulses->due_at = pulses->log.total + KA_FIRST_LEARNING;
}
