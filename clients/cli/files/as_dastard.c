#include "clients/cli/files/as_dastard.h"

#include "proto/files/off.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum { MAX_DETECTORS = 65536 };

typedef struct {
    char *path;
    off_t size; /* when it was last read */
} state_source;

struct ka_as_dastard {
    ka_dastard_array array;
    ka_detector detectors[MAX_DETECTORS]; /* in order of channel */
    bool follow;
    state_source *state_sources;
    size_t state_source_count;
    ka_states states;
    size_t states_sent;
    double states_checked_s;
};

/* The place that the channel has, or would have. */
static size_t find_place(const ka_as_dastard *dastard, uint32_t channel, bool *found)
{
    size_t low = 0, high = dastard->array.count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (dastard->detectors[middle].channel < channel)
            low = middle + 1;
        else
            high = middle;
    }
    *found = low < dastard->array.count && dastard->detectors[low].channel == channel;
    return low;
}

static bool add_channel(ka_as_dastard *dastard, const ka_input *input, uint32_t channel, ka_error *error)
{
    bool found;
    size_t place = find_place(dastard, channel, &found);
    if (found || !ka_input_wants(input, channel))
        return true;
    if (dastard->array.count == MAX_DETECTORS)
        return ka_fail(error, "more than %d channels, which DASTARD's summaries cannot name", MAX_DETECTORS);
    ka_detector *at = &dastard->detectors[place];
    memmove(at + 1, at, (dastard->array.count++ - place) * sizeof *at);
    *at = (ka_detector){.channel = channel};
    return true;
}

static bool scan_channels(ka_as_dastard *dastard, const char *path, const ka_input *input, ka_error *error)
{
    if (!ka_stream_is_regular(path))
        return ka_fail(error, "%s: --dastard reads a table twice, first for its channels; save it to a file",
                       ka_file_name(path));
    FILE *stream = ka_file_open(path, error);
    ka_event_file *file = stream ? ka_event_file_new(stream, path, &input->options, error) : NULL;
    ka_read_status status = file ? KA_READ_OK : KA_READ_FAILED;
    for (ka_file_event pulse; status == KA_READ_OK && !ka_interrupted();) {
        status = ka_event_file_next(file, &pulse, error);
        if (status == KA_READ_OK && !add_channel(dastard, input, pulse.event.channel, error))
            status = KA_READ_FAILED;
    }
    ka_event_file_destroy(file);
    return status != KA_READ_FAILED;
}

/* Without projectors DASTARD sends no coefficients, and the pulse RMS serves as the height. */
static bool is_filtered(const ka_event_file_info *info)
{
    return !info->has_records && strcmp(info->height, "pulse_rms") != 0;
}

static bool add_file(ka_as_dastard *dastard, const char *path, const ka_event_file_info *info,
                     const ka_input *input, ka_error *error)
{
    uint32_t channel = info ? info->channel : 0;
    if (!info)
        ka_channel_in_name(path, &channel);
    if (info && info->kind == KA_ENERGIES)
        return ka_fail(error,
                       "%s: DASTARD sends pulse heights, not energies; leave out --dastard, or give --height",
                       ka_file_name(path));
    bool records = info ? info->has_records : ka_is_ljh_name(path);
    dastard->array.records |= records;
    dastard->array.projectors |= !records && (!info || is_filtered(info));
    return info && info->has_channels ? scan_channels(dastard, path, input, error)
                                      : add_channel(dastard, input, channel, error);
}

static void add_state_source(ka_as_dastard *dastard, const char *event_path)
{
    char *path = ka_states_path(event_path);
    for (size_t i = 0; path && i < dastard->state_source_count; i++) {
        if (strcmp(dastard->state_sources[i].path, path) == 0) {
            free(path);
            return;
        }
    }
    if (path)
        dastard->state_sources[dastard->state_source_count++] = (state_source){.path = path};
}

/* Labels are an aid, so a damaged state file is told of and does not stop the pulses. */
static void read_states(ka_as_dastard *dastard)
{
    bool changed = false;
    for (size_t i = 0; i < dastard->state_source_count; i++) {
        struct stat about;
        off_t size = stat(dastard->state_sources[i].path, &about) == 0 ? about.st_size : 0;
        changed |= size != dastard->state_sources[i].size;
        dastard->state_sources[i].size = size;
    }
    dastard->states_checked_s = ka_steady_s();
    if (changed)
        ka_states_free(&dastard->states);
    for (size_t i = 0; changed && i < dastard->state_source_count; i++) {
        if (dastard->state_sources[i].size == 0)
            continue;
        ka_error error;
        ka_text_file *file = ka_text_file_open(dastard->state_sources[i].path, &error);
        if (file && dastard->follow)
            ka_text_file_follow(file);
        if (!file || !ka_states_add(&dastard->states, file, &error))
            ka_note("%s; its labels from there on are left out", error.message);
    }
}

ka_as_dastard *ka_as_dastard_new(const ka_merge *merge, char *const *paths, size_t count,
                                 const ka_input *input, ka_error *error)
{
    ka_as_dastard *dastard = ka_allocate(1, sizeof *dastard);
    dastard->array.detectors = dastard->detectors;
    dastard->follow = input->options.follow;
    dastard->state_sources = ka_allocate(count, sizeof *dastard->state_sources);
    for (size_t i = 0; i < count; i++) {
        if (!add_file(dastard, paths[i], ka_merge_about(merge, i), input, error)) {
            ka_as_dastard_destroy(dastard);
            return NULL;
        }
        add_state_source(dastard, paths[i]);
    }
    read_states(dastard);
    return dastard;
}

void ka_as_dastard_destroy(ka_as_dastard *dastard)
{
    if (!dastard)
        return;
    for (size_t i = 0; i < dastard->state_source_count; i++)
        free(dastard->state_sources[i].path);
    free(dastard->state_sources);
    ka_states_free(&dastard->states);
    free(dastard);
}

const ka_dastard_array *ka_as_dastard_array(const ka_as_dastard *dastard)
{
    return &dastard->array;
}

/* Of the states before the first pulse, only the last is news. */
static void send_labels(ka_as_dastard *dastard, ka_publisher *publisher, int64_t time_ns)
{
    if (dastard->follow && ka_steady_s() > dastard->states_checked_s + 0.2)
        read_states(dastard);
    const ka_state *now = ka_states_at(&dastard->states, time_ns);
    size_t due = now ? (size_t)(now - dastard->states.items) + 1 : 0;
    if (due > dastard->states_sent) {
        ka_publisher_set_label(publisher, now->label);
        dastard->states_sent = due;
    }
}

bool ka_as_dastard_send(ka_as_dastard *dastard, ka_publisher *publisher, const ka_file_event *pulse,
                        const ka_event_file *file, ka_error *error)
{
    const ka_event *event = &pulse->event;
    bool found;
    size_t place = find_place(dastard, event->channel, &found);
    if (!found || event->kind == KA_ENERGIES) {
        ka_fail(error, "channel %u had no pulse heights when the replay began; start it again",
                event->channel);
        return ka_event_file_blame(file, error);
    }
    ka_summary summary = {.index = (uint16_t)place,
                          .presamples = pulse->presamples,
                          .samples = pulse->samples,
                          .pretrig_mean = event->baseline,
                          .peak_value = pulse->peak_value,
                          .pulse_rms = pulse->pulse_rms,
                          .pulse_average = pulse->pulse_average,
                          .residual = isnan(event->residual) ? 0 : event->residual,
                          .time_ns = event->time_ns ? event->time_ns : ka_now_ns(),
                          .frame = pulse->frame,
                          .filtered = is_filtered(ka_event_file_about(file)),
                          .phase = event->phase,
                          .filt_value = event->value};
    send_labels(dastard, publisher, summary.time_ns);
    return ka_publisher_send_summary(publisher, &summary, pulse->record.samples ? &pulse->record : NULL) ||
           ka_fail(error, "interrupted");
}
