#include "commands/compare_sides.h"

#include "channel/open_step.h"

#include <stdlib.h>
#include <string.h>

static const char GONE[] =
    "the events of that time are no longer kept singly; compare whole steps, at a mark";

static void add_step(ka_compare_side *side, const ka_step_entry *entry)
{
    if (!entry->closed)
        side->unclosed.numbers[side->unclosed.count++] = entry->id;
    else
        side->closed.numbers[side->closed.count++] = entry->id;
}

/* `late` takes the step's last `span_ns`, and not its first. */
static void choose_step(ka_compare_side *side, const ka_timeline *timeline, size_t reached,
                        const ka_step_entry *entry, int64_t span_ns, bool late, bool by_label)
{
    *side = (ka_compare_side){.from_ns = entry->start_ns, .to_ns = entry->end_ns};
    if (span_ns && span_ns < entry->end_ns - entry->start_ns) {
        if (late)
            side->from_ns = entry->end_ns - span_ns;
        else
            side->to_ns = entry->start_ns + span_ns;
        side->is_span = true;
        side->lacking = GONE;
        return;
    }
    side->closed.numbers = ka_allocate(timeline->count, sizeof(uint32_t));
    side->unclosed.numbers = ka_allocate(timeline->count, sizeof(uint32_t));
    for (const ka_step_entry *other = timeline->entries; other <= timeline->entries + reached; other++)
        if (other == entry || (by_label && other->counted && other->label && entry->label &&
                               strcmp(other->label, entry->label) == 0))
            add_step(side, other);
    ka_numbers_tidy(&side->closed);
}

void ka_compare_sides_choose(ka_compare_sides *self, const ka_step_entry *entry, int64_t time_ns,
                             int64_t span_ns, bool by_label)
{
    const ka_timeline *timeline = &ka_engine_array(self->engine)->timeline;
    ka_compare_side *sides = self->sides;
    if (!entry) {
        const ka_step_entry *around = self->before = ka_timeline_at(timeline, time_ns);
        bool short_before = span_ns && span_ns < time_ns - around->start_ns;
        bool short_after = span_ns && span_ns < around->end_ns - time_ns;
        sides[0] = (ka_compare_side){.from_ns = short_before ? time_ns - span_ns : around->start_ns,
                                     .to_ns = time_ns};
        sides[1] =
            (ka_compare_side){.from_ns = time_ns, .to_ns = short_after ? time_ns + span_ns : around->end_ns};
        sides[0].is_span = sides[1].is_span = true;
        sides[0].lacking = sides[1].lacking = GONE;
        return;
    }
    bool reached = ka_timeline_index(timeline, entry) <= self->reached;
    const ka_step_entry *after =
        entry->counted ? entry : ka_timeline_neighbour(timeline, entry, +1, self->reached);
    const ka_step_entry *before = self->before = ka_timeline_neighbour(timeline, entry, -1, self->reached);
    by_label &= before && after && !(before->label && strcmp(before->label, after->label) == 0);
    if (before)
        choose_step(&sides[0], timeline, self->reached, before, span_ns, true, by_label);
    else
        sides[0].lacking = "no events came before the mark";
    if (after && reached)
        choose_step(&sides[1], timeline, self->reached, after, span_ns, false, by_label);
    else
        sides[1].lacking = reached ? "the events since the mark belong to no step"
                                   : "the source's clock has not yet reached the mark";
}

void ka_compare_sides_free(ka_compare_sides *self)
{
    for (size_t i = 0; i < 2; i++) {
        ka_numbers_free(&self->sides[i].closed);
        ka_numbers_free(&self->sides[i].unclosed);
        ka_stored_steps_free(&self->sides[i].counts);
    }
}

static int by_channel(const void *channel, const void *result)
{
    int64_t left = *(const int64_t *)channel, right = ((const ka_step_result *)result)->channel;
    return (left > right) - (left < right);
}

static void pool_unclosed(const ka_channel *channel, const ka_binning *binning, const ka_step_entry *entry,
                          ka_step_histogram *scratch, ka_step_histogram *sum)
{
    ka_step_part part = ka_channel_step_part(channel, binning, entry);
    if (ka_step_histogram_decode(scratch, part.histogram.data, part.histogram.size))
        ka_step_histogram_pool(sum, scratch);
    ka_buffer_free(&part.histogram);
    ka_buffer_free(&part.calibration);
}

/* Add up a channel's counts on one side. Returns why some are missing, or NULL. */
static const char *pool(const ka_compare_side *side, const ka_channel *channel, const ka_array *array,
                        ka_step_histogram *sum)
{
    const ka_binning *binning = &array->binning;
    const char *lacking =
        side->counts.count < side->closed.count ? "the step is no longer in the store" : NULL;
    ka_step_histogram part = ka_step_histogram_new(binning, channel->number);
    for (const ka_stored_step *step = side->counts.items; step < side->counts.items + side->counts.count;
         step++) {
        const ka_step_result *found = step->count ? bsearch(&sum->snapshot.channel, step->results,
                                                            step->count, sizeof *found, by_channel)
                                                  : NULL;
        const ka_buffer *bytes = found ? &step->histograms[found - step->results] : NULL;
        if (step->thinned >= KA_THINNED_HISTOGRAMS)
            lacking = "the step's histogram has been thinned out of the store";
        else if (bytes && ka_step_histogram_decode(&part, bytes->data, bytes->size))
            ka_step_histogram_pool(sum, &part);
        else if (bytes)
            lacking = "the step was counted at another line, or in other bins";
    }
    for (size_t i = 0; i < side->unclosed.count; i++)
        pool_unclosed(channel, binning, ka_timeline_find(&array->timeline, side->unclosed.numbers[i]), &part,
                      sum);
    if (side->is_span)
        pool_unclosed(channel, binning, &(ka_step_entry){.start_ns = side->from_ns, .end_ns = side->to_ns},
                      &part, sum);
    ka_step_histogram_free(&part);
    return lacking;
}

void ka_compare_sides_take(const ka_compare_sides *self, const ka_channel *channel, const ka_fit_setup *setup,
                           size_t span, bool wide, double *counts, ka_snapshot *snapshot)
{
    const ka_compare_side *side = &self->sides[span];
    const ka_binning *binning = &ka_engine_array(self->engine)->binning;
    ka_step_histogram sum = ka_step_histogram_new(binning, channel->number);
    const char *lacking = NULL;
    bool same_bins =
        ka_bins_same(&setup->bins, &binning->bins[0]) && setup->spec.line.peak_ev == binning->peak_ev;
    if (same_bins)
        lacking = pool(side, channel, ka_engine_array(self->engine), &sum);
    else if (side->to_ns)
        lacking = "only the events in the window can be fitted at another line, or in other bins";
    uint64_t pooled = sum.snapshot.conditions.tally.events;

    /* The window has other lines and bins, and at high rates reaches further back than single pulses do. */
    bool from_window = side->to_ns && (side->is_span || !pooled);
    if (from_window)
        ka_channel_snapshot_for(channel, binning, setup, wide,
                                &(ka_span){.from_ns = side->from_ns, .to_ns = side->to_ns}, counts, snapshot);
    if (!from_window || (same_bins && (lacking || pooled) && snapshot->conditions.tally.events <= pooled)) {
        const double *own = ka_step_histogram_view(&sum, wide, snapshot);
        for (size_t bin = 0; bin < setup->bins.bins; bin++)
            counts[bin] = same_bins ? own[bin] : 0;
    }
    snapshot->height = (ka_height)channel->height;
    snapshot->stale = ka_channel_is_stale(channel);
    bool kept = side->is_span && ka_channel_reaches_back(channel, side->to_ns);
    lacking = lacking ? lacking : kept ? NULL : side->lacking;
    if (lacking && !snapshot->conditions.tally.events) {
        snapshot->conditions.slope_error = 0;
        snapshot->conditions.hint_explains_fit = true;
        snprintf(snapshot->conditions.hint, sizeof snapshot->conditions.hint, "%s", lacking);
    }
    ka_step_histogram_free(&sum);
}
