#include "clients/cli/files/spectra.h"

#include "clients/cli/files/self_calibration.h"
#include "clients/cli/files/stream.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MIN_BINS = 8 };
static const double roundings_ev[] = {1, 0.1};

/* One channel's events, as they are read. */
typedef struct {
    ka_histogram bins;
    double *counts;
    uint64_t events, binned;
    double least_ev, greatest_ev;
    bool finer_than[2];          /* whether some energy in range is no multiple of each of `roundings_ev` */
    ka_self_calibration *pulses; /* NULL for energies */
} tally;

typedef struct {
    uint32_t channel;
    tally *tally;
} slot;

typedef struct {
    const char *path, *name;
    const ka_spectra_options *options;
    ka_event_file *file;
    ka_histogram bins;
    ka_block_learner learner;
    ka_states states;
    slot *slots; /* in order of channel */
    size_t count;
} reading;

static void count_energy(void *channel, double energy_ev)
{
    tally *into = channel;
    double bin = floor((energy_ev - into->bins.low_ev) / into->bins.bin_width_ev);
    into->least_ev = fmin(into->least_ev, energy_ev);
    into->greatest_ev = fmax(into->greatest_ev, energy_ev);
    if (bin >= 0 && bin < (double)into->bins.bins) {
        into->counts[(size_t)bin]++;
        into->binned++;
        for (size_t i = 0; i < 2 && !into->finer_than[1]; i++)
            into->finer_than[i] |=
                fabs(remainder(energy_ev, roundings_ev[i])) > fabs(energy_ev) * FLT_EPSILON;
    }
}

/* Returns NULL past the limit. */
static tally *find_tally(reading *from, uint32_t channel, ka_error *error)
{
    size_t low = 0, high = from->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (from->slots[middle].channel < channel)
            low = middle + 1;
        else
            high = middle;
    }
    if (low < from->count && from->slots[low].channel == channel)
        return from->slots[low].tally;
    if (from->count == KA_MAX_FILE_CHANNELS || (from->count + 1) * from->bins.bins > KA_MAX_FILE_BINS) {
        ka_fail(error, "more than %zu channels of %zu bins; choose some with --channels", from->count,
                from->bins.bins);
        ka_event_file_blame(from->file, error);
        return NULL;
    }
    if ((from->count & (from->count - 1)) == 0)
        from->slots = ka_resize(from->slots, 2 * from->count, sizeof *from->slots);
    memmove(from->slots + low + 1, from->slots + low, (from->count++ - low) * sizeof *from->slots);
    tally *fresh = ka_allocate(1, sizeof *fresh);
    *fresh = (tally){.bins = from->bins,
                     .counts = ka_allocate(from->bins.bins, sizeof(double)),
                     .least_ev = INFINITY,
                     .greatest_ev = -INFINITY};
    if (ka_event_file_about(from->file)->kind == KA_PULSE_HEIGHTS)
        fresh->pulses = ka_allocate(1, sizeof *fresh->pulses);
    from->slots[low] = (slot){channel, fresh};
    return fresh;
}

static bool is_listed(const char *list, const char *label)
{
    for (const char *at = list;; at++) {
        size_t size = strcspn(at, ",");
        if (size == strlen(label) && memcmp(at, label, size) == 0)
            return true;
        at += size;
        if (!*at)
            return false;
    }
}

static bool read_states(reading *from, ka_error *error)
{
    char *states_path = ka_states_path(from->path);
    if (!states_path || !ka_event_file_about(from->file)->has_times) {
        free(states_path);
        return ka_fail(error, "%s: --state needs a file with times, named like RUN_chan1.off", from->name);
    }
    ka_text_file *file = ka_text_file_open(states_path, error);
    bool read = file && ka_states_add(&from->states, file, error);
    char *labels = ka_copy_text(from->options->states);
    for (char *rest = labels; read && rest;) {
        const char *label = strsep(&rest, ",");
        size_t i = 0;
        while (i < from->states.count && strcmp(from->states.items[i].label, label) != 0)
            i++;
        read = i < from->states.count ||
               ka_fail(error, "%s: no state is labelled \"%.60s\"", states_path, label);
    }
    free(labels);
    free(states_path);
    return read;
}

static bool is_wanted(const reading *from, const ka_event *event)
{
    const ka_state *state = ka_states_at(&from->states, event->time_ns);
    return ka_input_wants(from->options->input, event->channel) &&
           (!from->options->states || (state && is_listed(from->options->states, state->label)));
}

static bool count_events(reading *from, ka_error *error)
{
    const int64_t untimed_step_ns = 10000000; /* keeps the order of pulses, so that slow drift still shows */
    const ka_event_file_info *info = ka_event_file_about(from->file);
    if (!info->has_channels && !ka_input_wants(from->options->input, info->channel))
        return true;
    if (!info->has_channels && !find_tally(from, info->channel, error))
        return false;
    ka_file_event next;
    ka_read_status status;
    while ((status = ka_event_file_next(from->file, &next, error)) == KA_READ_OK) {
        const ka_event *event = &next.event;
        if (!is_wanted(from, event))
            continue;
        tally *into = find_tally(from, event->channel, error);
        if (!into)
            return false;
        into->events++;
        if (into->pulses) {
            int64_t time_ns = event->time_ns ? event->time_ns : (int64_t)into->events * untimed_step_ns;
            ka_pulse pulse = {time_ns, event->value, event->baseline, event->residual, event->phase};
            ka_self_calibration_add(into->pulses, &from->learner, &pulse, into);
        } else {
            count_energy(into, event->value);
        }
    }
    return status == KA_READ_END;
}

static void describe_pulses(const reading *from, const tally *channel, ka_spectrum *spectrum)
{
    const ka_self_calibration *pulses = channel->pulses;
    double good = pulses->good ? (double)pulses->good : NAN;
    ka_conditions *conditions = &spectrum->conditions;
    spectrum->vote = pulses->calibration.vote;
    /* A long file has a calibration for each block, so these are means over the pulses. */
    *conditions = (ka_conditions){.tally = {channel->events, pulses->cut},
                                  .from_pulses = true,
                                  .slope_error = pulses->slope_error_sum / good,
                                  .drift_ev = sqrt(pulses->drift_ev2_sum / good)};
    if (!pulses->good)
        snprintf(conditions->hint, sizeof conditions->hint, "%s",
                 channel->events ? pulses->reason : "there are no pulses");
    else if (ka_calibration_doubt(&pulses->calibration))
        snprintf(conditions->hint, sizeof conditions->hint, "%s", ka_calibration_doubt(&pulses->calibration));
    if (pulses->good && pulses->uncalibrated)
        ka_note("%s: channel %u: %llu of %llu pulses have no calibration, and are left out: %s", from->name,
                spectrum->channel, (unsigned long long)pulses->uncalibrated,
                (unsigned long long)channel->events, pulses->reason);
}

static void describe_energies(const tally *channel, ka_conditions *conditions)
{
    double width_ev = channel->bins.bin_width_ev, rounding_ev = roundings_ev[channel->finer_than[0]];
    bool kev = channel->greatest_ev < channel->bins.low_ev / 50;
    conditions->hint_explains_fit = true;
    if (channel->events && !channel->binned)
        snprintf(conditions->hint, sizeof conditions->hint,
                 "the energies run from %.6g to %.6g eV, none in range%s", channel->least_ev,
                 channel->greatest_ev,
                 kev ? "; if they are keV, name the column energy_kev, in the file or with --columns" : "");
    else if (channel->binned >= 30 && !channel->finer_than[1] && width_ev < 20 * rounding_ev &&
             fabs(remainder(width_ev, rounding_ev)) > 1e-6)
        snprintf(conditions->hint, sizeof conditions->hint,
                 "the energies are rounded to %g eV, which fills bins of %g eV unevenly; save more digits",
                 rounding_ev, width_ev);
}

static void take_tallies(reading *from, bool whole, ka_spectra *spectra)
{
    spectra->items = ka_allocate(from->count, sizeof *spectra->items);
    for (; spectra->count < from->count; spectra->count++) {
        tally *channel = from->slots[spectra->count].tally;
        ka_spectrum *spectrum = &spectra->items[spectra->count];
        spectrum->channel = from->slots[spectra->count].channel;
        spectrum->height = ka_event_file_about(from->file)->height;
        spectrum->histogram = channel->bins;
        spectrum->histogram.counts = channel->counts;
        if (channel->pulses && whole) {
            ka_self_calibration_finish(channel->pulses, &from->learner, channel);
            describe_pulses(from, channel, spectrum);
            if (!ka_stream_is_regular(from->path)) /* there will be no second reading with all the votes */
                ka_add_vote(&from->learner.options.array_votes, spectrum->vote);
        } else if (channel->pulses) {
            free(channel->pulses->pulses);
        } else {
            describe_energies(channel, &spectrum->conditions);
        }
        free(channel->pulses);
        free(channel);
    }
    free(from->slots);
}

static bool read_events(reading *from, ka_learner **learner, ka_spectra *spectra, ka_error *error)
{
    if (ka_event_file_about(from->file)->kind == KA_PULSE_HEIGHTS && !*learner) {
        *learner = ka_learner_new();
        if (!*learner)
            return ka_fail(error, "out of memory");
    }
    from->learner = (ka_block_learner){*learner, from->options->learn, count_energy};
    bool read = ka_fit_spec_bins(from->options->spec, &from->bins, error) &&
                (!from->options->states || read_states(from, error)) && count_events(from, error);
    take_tallies(from, read, spectra);
    ka_states_free(&from->states);
    return read;
}

/* The file's bins whose centres lie in the user's range; else all of them, unless they reach further past the
 * line's own range than that range is long. */
static bool choose_bins(const reading *from, ka_histogram *bins, bool tell, ka_error *error)
{
    const ka_fit_spec *spec = from->options->spec;
    const ka_line *line = &spec->line;
    double width = bins->bin_width_ev, low = bins->low_ev, high = low + width * (double)bins->bins;
    double span = line->high_ev - line->low_ev;
    bool given = spec->low_ev < spec->high_ev;
    bool far = low < line->low_ev - span || high > line->high_ev + span || bins->bins > KA_MAX_BINS;
    if (line->peak_ev < low || line->peak_ev > high)
        return ka_fail(error, "%s: its bins run from %.7g to %.7g eV, and do not hold %s, at %g eV; %s",
                       from->name, low, high, line->name, line->peak_ev,
                       high < line->peak_ev / 50 ? "if they are keV, name the column energy_kev"
                                                 : "choose the line with --line");
    if (given || far) {
        double first = fmax(0, ceil(((given ? spec->low_ev : line->low_ev) - low) / width - 0.5 - 1e-6));
        double end = ceil(((given ? spec->high_ev : line->high_ev) - low) / width - 0.5 - 1e-6);
        first = fmin(first, (double)bins->bins);
        *bins = (ka_histogram){low + first * width, width,
                               (size_t)(fmax(first, fmin(end, (double)bins->bins)) - first),
                               bins->counts + (size_t)first};
    }
    if (bins->bins < MIN_BINS || bins->bins > KA_MAX_BINS)
        return ka_fail(error, "%s: %zu bins in range, where a fit takes %d to %d; set --range", from->name,
                       bins->bins, MIN_BINS, KA_MAX_BINS);
    if (tell && far && !given)
        ka_note("%s: the histogram reaches far past %s, so %.7g:%.7g is fitted; --range sets another",
                from->name, line->name, bins->low_ev, bins->low_ev + width * (double)bins->bins);
    if (tell && spec->bin_width_ev > 0 && fabs(spec->bin_width_ev / width - 1) > 1e-3)
        ka_note("%s: a histogram keeps its own bins, of %.4g eV, whatever --bin-width says", from->name,
                width);
    return true;
}

static bool read_histograms(reading *from, ka_spectra *spectra, ka_error *error)
{
    if (from->options->states)
        return ka_fail(error, "%s: a histogram has no times for --state to choose from", from->name);
    ka_histograms found;
    bool read = ka_event_file_histograms(from->file, &found, error);
    spectra->items = ka_allocate(found.count, sizeof *spectra->items);
    for (size_t i = 0; read && i < found.count; i++) {
        ka_histogram bins = found.items[i].histogram;
        if (!ka_input_wants(from->options->input, found.items[i].channel))
            continue;
        read = choose_bins(from, &bins, spectra->count == 0, error);
        if (!read)
            break;
        bins.counts = memcpy(ka_allocate(bins.bins, sizeof(double)), bins.counts, bins.bins * sizeof(double));
        spectra->items[spectra->count++] =
            (ka_spectrum){.channel = found.items[i].channel, .histogram = bins, .height = "energy"};
    }
    ka_histograms_free(&found);
    return read;
}

bool ka_spectra_read(ka_spectra *spectra, const char *path, const ka_spectra_options *options,
                     ka_learner **learner, ka_error *error)
{
    *spectra = (ka_spectra){0};
    reading from = {.path = path, .name = ka_file_name(path), .options = options};
    FILE *stream = ka_file_open(path, error);
    from.file = stream ? ka_event_file_new(stream, from.name, &options->input->options, error) : NULL;
    if (!from.file)
        return false;
    bool read = ka_event_file_about(from.file)->is_histogram ? read_histograms(&from, spectra, error)
                                                             : read_events(&from, learner, spectra, error);
    if (read)
        ka_input_tell_notes(from.file);
    ka_event_file_destroy(from.file);
    return read && (spectra->count || options->input->channels.count ||
                    ka_fail(error, "%s: it holds no events to fit", from.name));
}

void ka_spectra_free(ka_spectra *spectra)
{
    for (size_t i = 0; i < spectra->count; i++)
        free((void *)spectra->items[i].histogram.counts);
    free(spectra->items);
    *spectra = (ka_spectra){0};
}
