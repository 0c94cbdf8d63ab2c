#include "clients/cli/files/spectra.h"

#include "clients/cli/files/stream.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MIN_BINS = 8 };
static const double roundings_ev[] = {1, 0.1};

typedef struct {
    const char *path, *name;
    const ka_spectra_options *options;
    ka_event_file *file;
    ka_histogram bins;
    ka_states states;
    ka_spectra *spectra;
    ka_noise_sums noise;
    size_t first; /* of this file's channels among them */
} reading;

/* Returns false if it is out of range. */
static bool count_in(const ka_histogram *histogram, double energy_ev)
{
    double bin = floor((energy_ev - histogram->low_ev) / histogram->bin_width_ev);
    if (!(bin >= 0 && bin < (double)histogram->bins))
        return false;
    ((double *)histogram->counts)[(size_t)bin]++;
    return true;
}

static void count_energy(void *channel, double energy_ev)
{
    ka_spectrum *into = channel;
    into->least_ev = fmin(into->least_ev, energy_ev);
    into->greatest_ev = fmax(into->greatest_ev, energy_ev);
    count_in(&into->wide, energy_ev);
    if (count_in(&into->histogram, energy_ev)) {
        into->binned++;
        for (size_t i = 0; i < 2 && !into->finer_than[1]; i++)
            into->finer_than[i] |=
                fabs(remainder(energy_ev, roundings_ev[i])) > fabs(energy_ev) * FLT_EPSILON;
    }
}

static void insert(ka_spectra *all, size_t at, ka_spectrum *spectrum)
{
    if ((all->count & (all->count - 1)) == 0)
        all->items = ka_resize((void *)all->items, 2 * all->count + 1, sizeof(ka_spectrum *));
    memmove((void *)(all->items + at + 1), (void *)(all->items + at),
            (all->count++ - at) * sizeof(ka_spectrum *));
    all->items[at] = spectrum;
}

static ka_spectrum *insert_spectrum(reading *from, size_t at, uint32_t channel)
{
    ka_spectrum *fresh = ka_allocate(1, sizeof *fresh);
    insert(from->spectra, at, fresh);
    *fresh = (ka_spectrum){.path = from->path, .channel = channel, .height = "energy"};
    return fresh;
}

/* Returns NULL past the limit. */
static ka_spectrum *find_spectrum(reading *from, uint32_t channel, ka_error *error)
{
    ka_spectrum **items = from->spectra->items;
    size_t low = from->first, high = from->spectra->count, count = high - low;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (items[middle]->channel < channel)
            low = middle + 1;
        else
            high = middle;
    }
    if (low < from->spectra->count && items[low]->channel == channel)
        return items[low];
    if (count == KA_MAX_FILE_CHANNELS || (count + 1) * from->bins.bins > KA_MAX_FILE_BINS) {
        ka_fail(error, "more than %zu channels of %zu bins; choose some with --channels", count,
                from->bins.bins);
        ka_event_file_blame(from->file, error);
        return NULL;
    }
    const ka_event_file_info *info = ka_event_file_about(from->file);
    ka_spectrum *fresh = insert_spectrum(from, low, channel);
    fresh->histogram = from->bins;
    fresh->histogram.counts = ka_allocate(from->bins.bins, sizeof(double));
    fresh->wide = ka_bins_widened(&from->bins, from->options->spec->line.peak_ev);
    fresh->wide.counts = ka_allocate(from->bins.bins, sizeof(double));
    fresh->from_events = true;
    fresh->height = info->height;
    fresh->least_ev = INFINITY;
    fresh->greatest_ev = -INFINITY;
    if (info->kind == KA_PULSE_HEIGHTS)
        fresh->pulses = ka_allocate(1, sizeof *fresh->pulses);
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

static bool is_in_wanted_state(const void *context, int64_t time_ns)
{
    const reading *from = context;
    const ka_state *state = ka_states_at(&from->states, time_ns);
    return !from->options->states || (state && is_listed(from->options->states, state->label));
}

static bool is_wanted(const reading *from, const ka_event *event)
{
    return ka_input_wants(from->options->input, event->channel) && is_in_wanted_state(from, event->time_ns);
}

/* Tell the filter of a file of records which to learn from, which line is followed, and the noise run. */
static bool guide_filter(reading *from, ka_ljh_events *ljh, ka_error *error)
{
    const ka_spectra_options *options = from->options;
    const ka_block_learner *learner = &from->spectra->learner;
    ljh->guide = (ka_ljh_guide){NULL, learner->learner, &learner->options, is_in_wanted_state, from};
    ljh->ljh.bytes_read = options->bytes_read;
    for (size_t i = 0; i < options->noise_count; i++) {
        if (options->noise[i].channel != ljh->info.channel)
            continue;
        ljh->guide.noise_run = &from->noise;
        return ka_ljh_read_noise(options->noise[i].path, &ljh->ljh.form, &from->noise, error);
    }
    if (options->noise_count)
        ka_note("%s: no noise run is of channel %u, so its own records give the noise", from->name,
                ljh->info.channel);
    return true;
}

static bool count_events(reading *from, ka_error *error)
{
    const int64_t untimed_step_ns = 10000000; /* keeps the order of pulses, so that slow drift still shows */
    const ka_event_file_info *info = ka_event_file_about(from->file);
    if (!info->has_channels && !ka_input_wants(from->options->input, info->channel))
        return true;
    if (!info->has_channels && !find_spectrum(from, info->channel, error))
        return false;
    ka_ljh_events *ljh = ka_event_file_ljh(from->file);
    if (ljh && !guide_filter(from, ljh, error))
        return false;
    ka_file_event next;
    ka_read_status status;
    while ((status = ka_event_file_next(from->file, &next, error)) == KA_READ_OK) {
        const ka_event *event = &next.event;
        if (!is_wanted(from, event))
            continue;
        ka_spectrum *into = find_spectrum(from, event->channel, error);
        if (!into)
            return false;
        into->events++;
        if (into->pulses) {
            int64_t time_ns = event->time_ns ? event->time_ns : (int64_t)into->events * untimed_step_ns;
            ka_pulse pulse = {time_ns, event->value, event->baseline, event->residual, event->phase};
            if (next.new_filter)
                ka_self_calibration_restart(into->pulses, &from->spectra->learner, into);
            into->pulses->height_noise = next.height_noise;
            ka_self_calibration_add(into->pulses, &from->spectra->learner, &pulse, into);
        } else {
            count_energy(into, event->value);
        }
    }
    if (ljh && ljh->stream) {
        ka_spectrum *spectrum = from->spectra->items[from->first];
        spectrum->filtered = true;
        spectrum->filtering = ka_filter_stream_state(ljh->stream);
    }
    return status == KA_READ_END;
}

static void describe_pulses(ka_spectrum *spectrum, double peak_ev)
{
    const ka_self_calibration *pulses = spectrum->pulses;
    spectrum->conditions = ka_self_calibration_conditions(pulses, peak_ev);
    if (spectrum->filtered && !spectrum->events && spectrum->filtering.problem)
        snprintf(spectrum->conditions.hint, sizeof spectrum->conditions.hint, "%s",
                 spectrum->filtering.problem);
    if (pulses->good && pulses->uncalibrated)
        ka_note("%s: channel %u: %llu of %llu pulses have no calibration, and are left out: %s",
                ka_file_name(spectrum->path), spectrum->channel, (unsigned long long)pulses->uncalibrated,
                (unsigned long long)spectrum->events, pulses->reason);
}

static void describe_energies(const ka_spectrum *channel, ka_conditions *conditions)
{
    double width_ev = channel->histogram.bin_width_ev, rounding_ev = roundings_ev[channel->finer_than[0]];
    bool kev = channel->greatest_ev < channel->histogram.low_ev / 50;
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
    conditions->hint_explains_fit = conditions->hint[0] != '\0';
}

static bool need_learner(ka_block_learner *learner, const ka_spectra_options *options, ka_error *error)
{
    if (!learner->learner)
        *learner = (ka_block_learner){
            ka_learner_new(), {.line = &options->spec->line, .expected = *options->expected}, count_energy};
    return learner->learner || ka_fail(error, "out of memory");
}

static bool read_events(reading *from, ka_error *error)
{
    ka_block_learner *learner = &from->spectra->learner;
    if (ka_event_file_about(from->file)->kind == KA_PULSE_HEIGHTS &&
        !need_learner(learner, from->options, error))
        return false;
    bool read = ka_fit_spec_bins(from->options->spec, &from->bins, error) &&
                (!from->options->states || read_states(from, error)) && count_events(from, error);
    for (size_t i = from->first; read && i < from->spectra->count; i++) {
        ka_spectrum *spectrum = from->spectra->items[i];
        if (spectrum->pulses)
            ka_self_calibration_close(spectrum->pulses, learner, spectrum);
        else
            describe_energies(spectrum, &spectrum->conditions);
    }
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

static bool read_histograms(reading *from, ka_error *error)
{
    if (from->options->states)
        return ka_fail(error, "%s: a histogram has no times for --state to choose from", from->name);
    ka_histograms found;
    bool read = ka_event_file_histograms(from->file, &found, error);
    for (size_t i = 0; read && i < found.count; i++) {
        ka_histogram bins = found.items[i].histogram;
        if (!ka_input_wants(from->options->input, found.items[i].channel))
            continue;
        read = choose_bins(from, &bins, from->spectra->count == from->first, error);
        if (!read)
            break;
        bins.counts = memcpy(ka_allocate(bins.bins, sizeof(double)), bins.counts, bins.bins * sizeof(double));
        insert_spectrum(from, from->spectra->count, found.items[i].channel)->histogram = bins;
    }
    ka_histograms_free(&found);
    return read;
}

static void drop_from(ka_spectra *spectra, size_t first)
{
    while (spectra->count > first) {
        ka_spectrum *spectrum = spectra->items[--spectra->count];
        if (spectrum->pulses) {
            ka_poll_add(&spectra->learner.options.poll, spectrum->pulses->vote, -1);
            ka_self_calibration_free(spectrum->pulses);
        }
        free(spectrum->pulses);
        free((void *)spectrum->histogram.counts);
        free((void *)spectrum->wide.counts);
        free(spectrum);
    }
}

bool ka_spectra_read(ka_spectra *spectra, const char *path, const ka_spectra_options *options,
                     ka_error *error)
{
    reading from = {.path = path,
                    .name = ka_file_name(path),
                    .options = options,
                    .spectra = spectra,
                    .first = spectra->count};
    FILE *stream = ka_file_open(path, error);
    from.file = stream ? ka_event_file_new(stream, from.name, &options->input->options, error) : NULL;
    if (!from.file)
        return false;
    bool read = ka_event_file_about(from.file)->is_histogram ? read_histograms(&from, error)
                                                             : read_events(&from, error);
    if (read)
        ka_input_tell_notes(from.file);
    else
        drop_from(spectra, from.first);
    ka_event_file_destroy(from.file);
    return read && (spectra->count > from.first || options->input->channels.count ||
                    ka_fail(error, "%s: it holds no events to fit", from.name));
}

bool ka_spectra_move(ka_spectra *spectra, ka_spectra *from, const ka_spectra_options *options,
                     ka_error *error)
{
    bool moved = !from->count || need_learner(&spectra->learner, options, error);
    for (size_t i = 0; moved && i < from->count; i++) {
        insert(spectra, spectra->count, from->items[i]);
        if (from->items[i]->pulses)
            ka_poll_add(&spectra->learner.options.poll, from->items[i]->pulses->vote, 1);
    }
    from->count = moved ? 0 : from->count;
    ka_spectra_free(from);
    return moved;
}

void ka_spectra_finish(ka_spectra *spectra)
{
    for (size_t i = 0; i < spectra->count; i++) {
        ka_spectrum *spectrum = spectra->items[i];
        if (!spectrum->pulses)
            continue;
        if (spectrum->pulses->last)
            ka_self_calibration_finish(spectrum->pulses, &spectra->learner, spectrum);
        describe_pulses(spectrum, spectra->learner.options.line->peak_ev);
    }
}

void ka_spectra_free(ka_spectra *spectra)
{
    drop_from(spectra, 0);
    free((void *)spectra->items);
    ka_learner_destroy(spectra->learner.learner);
    *spectra = (ka_spectra){0};
}
