#include "proto/files/ljh_events.h"

#include "filter/learn.h"
#include "proto/files/event_table.h"
#include "proto/wire/settings.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    /* Nobody waits for a file's first result, so its filter has more records to learn from. */
    KEPT_BYTES = 4 << 20,
    LESSON_PULSES = 512,
    MOST_AIMING_PULSES = 1900, /* that many records of 1,024 samples are still kept */
    NOISE_BYTES = 2 << 20      /* of a noise run, as much as a model of the noise has use for */
};

typedef struct {
    ka_pulse pulse;
    float height_noise;
    bool begins; /* it is the first of a filter */
} waiting_pulse;

bool ka_ljh_events_open(ka_ljh_events *events, FILE *stream, const ka_event_file_options *options,
                        ka_error *error)
{
    static const char *const summaries[] = {"pulse_rms", "pulse_average", "peak_value"};
    int column = options->height ? ka_event_table_height(options->height) : -1;
    *events = (ka_ljh_events){.follow = options->follow,
                              .column = column < 0 && options->whole_records ? KA_COLUMN_PULSE_RMS : column};
    if (!ka_ljh_open(&events->ljh, stream, error))
        return false;
    if (column >= 0 && column < KA_COLUMN_PULSE_RMS)
        return ka_fail(error,
                       "LJH files give " KA_OWN_FILTER ", pulse_rms, pulse_average or peak_value, not %s",
                       options->height);
    if (events->column < 0 && !ka_record_form_is_usable(&events->ljh.form))
        return ka_fail(error, "records of %u samples, %u before the trigger, are too short to filter",
                       events->ljh.form.samples, events->ljh.form.presamples);
    events->info = (ka_event_file_info){
        .kind = KA_PULSE_HEIGHTS,
        .height = events->column < 0 ? KA_OWN_FILTER : summaries[events->column - KA_COLUMN_PULSE_RMS],
        .has_times = true,
        .has_records = true,
        .channel = events->ljh.channel};
    return true;
}

void ka_ljh_events_close(ka_ljh_events *events)
{
    ka_filter_stream_destroy(events->stream);
    ka_buffer_free(&events->waiting);
    ka_ljh_close(&events->ljh);
}

static waiting_pulse *waiting_pulses(const ka_ljh_events *events, size_t *count)
{
    *count = events->waiting.size / sizeof(waiting_pulse);
    return (waiting_pulse *)(void *)events->waiting.data;
}

static void take(void *context, const ka_pulse *pulse)
{
    ka_ljh_events *events = context;
    *(waiting_pulse *)ka_buffer_extend(&events->waiting, sizeof(waiting_pulse)) =
        (waiting_pulse){*pulse, ka_filter_stream_filter(events->stream)->height_noise, events->begins};
    events->begins = false;
}

static void begin(void *context, int64_t from_ns)
{
    ka_ljh_events *events = context;
    size_t count;
    const waiting_pulse *pulses = waiting_pulses(events, &count);
    bool aimed = ka_filter_stream_filter(events->stream)->aimed;
    while (aimed && count > events->filter_from && pulses[count - 1].pulse.time_ns >= from_ns)
        count--;
    events->waiting.size = count * sizeof *pulses;
    events->filter_from = count;
    events->begins = true;
    events->aim_at = events->guide.learner && !aimed ? LESSON_PULSES / 2 : 0;
}

/* Calibrate the waiting pulses, to tell the filter which line is followed. */
static void aim(ka_ljh_events *events, const ka_height_sink *sink)
{
    size_t count;
    const waiting_pulse *waiting = waiting_pulses(events, &count);
    count -= events->filter_from;
    count = count < KA_MAX_PULSES ? count : KA_MAX_PULSES;
    ka_pulse *pulses = ka_allocate(count + 1, sizeof *pulses);
    for (size_t i = 0; i < count; i++)
        pulses[i] = waiting[events->filter_from + i].pulse;
    ka_calibration calibration = {0};
    ka_calibration_learn(events->guide.learner, events->guide.learn, pulses, count, &calibration);
    free(pulses);
    double per_ev, height = ka_height_of_line(&calibration, events->guide.learn->line->peak_ev, &per_ev);
    ka_filter_stream_aim(events->stream, height);
    ka_filter_stream_learn(events->stream, sink);
    bool over = count >= MOST_AIMING_PULSES || events->ended;
    if (over && !isnan(height))
        ka_filter_stream_flush(events->stream, sink);
    events->aim_at = over || ka_filter_stream_filter(events->stream)->aimed ? 0 : MOST_AIMING_PULSES;
}

static ka_read_status next_wanted(ka_ljh_events *events, FILE *stream, ka_pulse_record *record,
                                  ka_error *error)
{
    ka_read_status status;
    do
        status = ka_ljh_next(&events->ljh, stream, record, error);
    while (status == KA_READ_OK && events->guide.wants &&
           !events->guide.wants(events->guide.context, record->time_ns));
    return status;
}

/* Read records until a pulse may be given. */
static ka_read_status filter_more(ka_ljh_events *events, FILE *stream, ka_error *error)
{
    const ka_height_sink sink = {take, begin, events};
    events->waiting.size = events->given = events->filter_from = 0;
    while ((!events->waiting.size || events->aim_at) && !events->ended) {
        ka_pulse_record record;
        ka_read_status status = next_wanted(events, stream, &record, error);
        if (status == KA_READ_FAILED || (status == KA_READ_END && events->follow))
            return status;
        events->ended = status == KA_READ_END;
        if (events->ended) {
            ka_filter_stream_end(events->stream, &sink);
        } else {
            ka_filter_stream_add(events->stream, &record, &sink);
            ka_filter_stream_learn(events->stream, &sink);
        }
        size_t count = events->waiting.size / sizeof(waiting_pulse) - events->filter_from;
        if (events->aim_at && (count >= events->aim_at || events->ended))
            aim(events, &sink);
    }
    return events->waiting.size ? KA_READ_OK : KA_READ_END;
}

static ka_file_event event_of(const ka_ljh_events *events, const ka_pulse *pulse)
{
    return (ka_file_event){.event = {pulse->time_ns, events->info.channel, KA_PULSE_HEIGHTS, pulse->height,
                                     pulse->baseline, pulse->residual, pulse->phase},
                           .pulse_rms = NAN,
                           .pulse_average = NAN,
                           .peak_value = NAN,
                           .presamples = events->ljh.form.presamples,
                           .samples = events->ljh.form.samples};
}

static ka_read_status next_summary(ka_ljh_events *events, FILE *stream, ka_file_event *event, ka_error *error)
{
    ka_pulse_record record;
    ka_read_status status = next_wanted(events, stream, &record, error);
    if (status != KA_READ_OK)
        return status;
    ka_record_summary summary = ka_record_summarise(&record);
    const float heights[] = {summary.pulse_rms, summary.pulse_average, summary.peak};
    *event = event_of(events, &(ka_pulse){record.time_ns, heights[events->column - KA_COLUMN_PULSE_RMS],
                                          summary.baseline, NAN, NAN});
    event->pulse_rms = summary.pulse_rms;
    event->pulse_average = summary.pulse_average;
    event->peak_value = summary.peak;
    event->frame = (int64_t)fmod((double)record.time_ns * 1e-9 / record.form.period_s, 0x1p62);
    event->record = record;
    return status;
}

ka_read_status ka_ljh_events_next(ka_ljh_events *events, FILE *stream, ka_file_event *event, ka_error *error)
{
    if (events->column >= 0)
        return next_summary(events, stream, event, error);
    if (!events->stream) {
        bool guided = events->guide.learner;
        const ka_stream_options options = {.kept_bytes = guided ? KEPT_BYTES : KA_LIVE_KEPT_BYTES,
                                           .lesson_pulses = guided ? LESSON_PULSES : KA_LIVE_LESSON,
                                           .one_filter = !guided,
                                           .noise_run = events->guide.noise_run};
        if (!(events->stream = ka_filter_stream_new(&options, NULL))) {
            ka_fail(error, "out of memory");
            return KA_READ_FAILED;
        }
    }
    ka_read_status status = events->given * sizeof(waiting_pulse) < events->waiting.size
                                ? KA_READ_OK
                                : filter_more(events, stream, error);
    if (status != KA_READ_OK)
        return status;
    size_t count;
    const waiting_pulse *next = waiting_pulses(events, &count) + events->given++;
    *event = event_of(events, &next->pulse);
    event->height_noise = next->height_noise;
    event->new_filter = next->begins;
    return status;
}

static bool sum_noise(ka_ljh *ljh, FILE *stream, const ka_record_form *form, ka_noise_sums *sums,
                      ka_error *error)
{
    if (fabsf(ljh->form.period_s / form->period_s - 1) > 1e-3F)
        return ka_fail(error, "its Timebase is %g s, and that of the pulses %g s", ljh->form.period_s,
                       form->period_s);
    if (ljh->form.samples < form->samples)
        return ka_fail(error, "its records have a length of %u samples, shorter than the pulses' %u",
                       ljh->form.samples, form->samples);
    size_t size = form->samples * sizeof(uint16_t), most = NOISE_BYTES / size, count = 0;
    char *samples = ka_allocate(most, size);
    ka_pulse_record *records = ka_allocate(most, sizeof *records), record;
    ka_read_status status = KA_READ_OK;
    for (; count < most && (status = ka_ljh_next(ljh, stream, &record, error)) == KA_READ_OK; count++) {
        records[count] = (ka_pulse_record){0, *form, memcpy(samples + count * size, record.samples, size)};
        records[count].form.is_signed = ljh->form.is_signed;
    }
    *sums = (ka_noise_sums){0};
    ka_noise_of_records(sums, records, count);
    free(records);
    free(samples);
    return status != KA_READ_FAILED &&
           ((sums->records >= KA_LEAST_NOISE_RECORDS && 2 * (size_t)sums->records >= count) ||
            ka_fail(
                error,
                "not a noise run: only %u of %zu records are free of pulses, where %d and half are needed",
                sums->records, count, KA_LEAST_NOISE_RECORDS));
}

bool ka_ljh_read_noise(const char *path, const ka_record_form *form, ka_noise_sums *sums, ka_error *error)
{
    FILE *stream = ka_file_open(path, error);
    if (!stream)
        return false;
    ka_ljh ljh;
    bool read = ka_ljh_open(&ljh, stream, error) && sum_noise(&ljh, stream, form, sums, error);
    ka_ljh_close(&ljh);
    fclose(stream);
    return read || ka_fail_within(error, "%s", ka_file_name(path));
}
