#include "clients/cli/files/spectra.h"

#include "clients/cli/files/file_histogram.h"
#include "clients/cli/files/read_ahead.h"
#include "clients/cli/files/state_choice.h"
#include "clients/cli/files/stream.h"
#include "measure/scan.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

static const double roundings_ev[] = {1, 0.1};

typedef struct {
    const char *path, *name;
    const ka_spectra_options *options;
    ka_event_file *file;
    ka_histogram bins;
    ka_state_choice states;
    ka_spectra *spectra;
    ka_noise_sums noise;
    ka_block_learner filter_learner; /* for the thread that filters records */
    size_t first;                    /* of this file's channels among them */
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

/* `step` is NULL unless each state is fitted by itself. Returns NULL past the limit. */
static ka_spectrum *find_spectrum(reading *from, uint32_t channel, const ka_state *step, ka_error *error)
{
    int64_t step_ns = step ? step->time_ns : 0;
    ka_spectrum **items = from->spectra->items;
    size_t low = from->first, high = from->spectra->count, count = high - low;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (items[middle]->channel < channel ||
            (items[middle]->channel == channel && items[middle]->step_ns < step_ns))
            low = middle + 1;
        else
            high = middle;
    }
    if (low < from->spectra->count && items[low]->channel == channel && items[low]->step_ns == step_ns)
        return items[low];
    if (count == KA_MAX_FILE_CHANNELS || (count + 1) * from->bins.bins > KA_MAX_FILE_BINS) {
        ka_fail(error, "more than %zu %s of %zu bins; choose some with --channels", count,
                step ? "spectra" : "channels", from->bins.bins);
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
    if (fresh->pulses && from->options->own_scale)
        fresh->pulses->calibration = *from->options->own_scale;
    if (step) {
        fresh->step_label = ka_copy_text(step->label);
        fresh->step_ns = step->time_ns;
    } else if (from->states.states.count > 1 && !from->options->input->states) {
        fresh->contrast = ka_allocate(1, sizeof *fresh->contrast);
    }
    return fresh;
}

static bool is_in_wanted_state(const void *context, int64_t time_ns)
{
    const reading *from = context;
    return ka_state_choice_wants(&from->states, time_ns);
}

static bool is_wanted(reading *from, const ka_event *event)
{
    return ka_input_wants(from->options->input, event->channel) &&
           ka_state_choice_takes(&from->states, event->time_ns);
}

static bool need_learner(ka_block_learner *learner, const ka_spectra_options *options, ka_error *error)
{
    if (!learner->learner)
        *learner = (ka_block_learner){
            ka_learner_new(), {.line = &options->spec->line, .expected = *options->expected}, count_energy};
    return learner->learner || ka_fail(error, "out of memory");
}

/* Tell the filter of a file of records which to learn from, which line is followed, and the noise run. */
static bool guide_filter(reading *from, ka_ljh_events *ljh, ka_error *error)
{
    const ka_spectra_options *options = from->options;
    ka_block_learner *learner = &from->filter_learner;
    if (!need_learner(learner, options, error))
        return false;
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

/* Returns false past the limit on spectra. */
static bool count_event(reading *from, const ka_file_event *next, ka_error *error)
{
    const int64_t untimed_step_ns = 10000000; /* keeps the order of pulses, so that slow drift still shows */
    const ka_event *event = &next->event;
    const ka_state *state = ka_states_at(&from->states.states, event->time_ns);
    bool by_state = from->options->by_state;
    if (!is_wanted(from, event) || (by_state && (!state || ka_label_is_gap(state->label))))
        return true;
    ka_spectrum *into = find_spectrum(from, event->channel, by_state ? state : NULL, error);
    if (!into)
        return false;
    into->events++;
    into->last_ns = event->time_ns > into->last_ns ? event->time_ns : into->last_ns;
    if (into->contrast && state)
        ka_state_contrast_add(into->contrast, state->time_ns, event->value);
    if (!into->pulses) {
        count_energy(into, event->value);
        return true;
    }
    int64_t time_ns = event->time_ns ? event->time_ns : (int64_t)into->events * untimed_step_ns;
    ka_pulse pulse = {time_ns, event->value, event->baseline, event->residual, event->phase};
    if (next->new_filter && !from->options->own_scale)
        ka_self_calibration_restart(into->pulses, &from->spectra->learner, into);
    into->pulses->height_noise = next->height_noise;
    ka_self_calibration_add(into->pulses, &from->spectra->learner, &pulse, into);
    return true;
}

static bool count_events(reading *from, ka_error *error)
{
    const ka_event_file_info *info = ka_event_file_about(from->file);
    bool by_state = from->options->by_state;
    if (!info->has_channels && !ka_input_wants(from->options->input, info->channel))
        return true;
    if (!info->has_channels && !by_state && !find_spectrum(from, info->channel, NULL, error))
        return false;
    ka_ljh_events *ljh = ka_event_file_ljh(from->file);
    if (ljh && !guide_filter(from, ljh, error))
        return false;
    /* Reading and filtering records takes as long as calibrating their heights. */
    ka_read_ahead *ahead = ljh ? ka_read_ahead_start(from->file) : NULL;
    ka_file_event next;
    ka_read_status status;
    do
        status =
            ahead ? ka_read_ahead_next(ahead, &next, error) : ka_event_file_next(from->file, &next, error);
    while (status == KA_READ_OK && count_event(from, &next, error));
    ka_read_ahead_stop(ahead);
    if (status == KA_READ_OK)
        ka_event_file_blame(from->file, error);
    if (ljh && ljh->stream && !by_state) {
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

static bool read_events(reading *from, ka_error *error)
{
    ka_block_learner *learner = &from->spectra->learner;
    if (ka_event_file_about(from->file)->kind == KA_PULSE_HEIGHTS &&
        !need_learner(learner, from->options, error))
        return false;
    bool read = ka_fit_spec_bins(from->options->spec, &from->bins, error) &&
                ka_state_choice_open(&from->states, from->path, ka_event_file_about(from->file),
                                     from->options->input->states, from->options->by_state, false, error) &&
                count_events(from, error);
    for (size_t i = from->first; read && i < from->spectra->count; i++) {
        ka_spectrum *spectrum = from->spectra->items[i];
        if (spectrum->pulses)
            ka_self_calibration_close(spectrum->pulses, learner, spectrum);
        else
            describe_energies(spectrum, &spectrum->conditions);
    }
    ka_state_choice_close(&from->states);
    ka_learner_destroy(from->filter_learner.learner);
    return read;
}

static bool read_histograms(reading *from, ka_error *error)
{
    const ka_spectra_options *options = from->options;
    if (options->input->states || options->by_state)
        return ka_fail(error, "%s: a histogram has no times for --%s to go by", from->name,
                       options->by_state ? "scan" : "state");
    ka_histograms found;
    bool read = ka_event_file_histograms(from->file, &found, error);
    for (size_t i = 0; read && i < found.count; i++) {
        if (!ka_input_wants(options->input, found.items[i].channel))
            continue;
        ka_histogram bins;
        read =
            ka_file_histogram_choose(&found.items[i].histogram, from->name, options->spec, options->own_scale,
                                     from->spectra->count == from->first, &bins, error);
        if (!read)
            break;
        ka_spectrum *spectrum = insert_spectrum(from, from->spectra->count, found.items[i].channel);
        spectrum->histogram = bins;
        if (options->own_scale) {
            ka_conditions_of_calibration(&spectrum->conditions, options->own_scale,
                                         options->spec->line.peak_ev);
            spectrum->conditions.drift_ev = NAN;
            spectrum->height = "pulse_height";
        }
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
        free(spectrum->contrast);
        free(spectrum->step_label);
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
        if (spectrum->pulses && spectrum->pulses->last)
            ka_self_calibration_finish(spectrum->pulses, &spectra->learner, spectrum);
        if (spectrum->pulses)
            describe_pulses(spectrum, spectra->learner.options.line->peak_ev);
        char *hint = spectrum->conditions.hint;
        size_t length = strlen(hint);
        if (spectrum->contrast && ka_state_contrast_differs(spectrum->contrast))
            snprintf(hint + length, KA_HINT_SIZE - length,
                     "%s states differ: choose one with --state, or fit each with --scan",
                     !length                   ? "the"
                     : hint[length - 1] == '.' ? " The"
                                               : "; the");
    }
    ka_tell_ignored_events();
}

void ka_spectra_free(ka_spectra *spectra)
{
    drop_from(spectra, 0);
    free((void *)spectra->items);
    ka_learner_destroy(spectra->learner.learner);
    *spectra = (ka_spectra){0};
}
