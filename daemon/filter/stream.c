#include "filter/stream.h"

#include "calibrate/peaks.h"
#include "filter/kept.h"
#include "filter/learn.h"
#include "filter/shape.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    MOST_KEPT = 8192,
    NEW_FORM_RUN = 32,   /* records of one other form in a row: the records have been set up anew */
    EMPTY_SHARE = 4,     /* empty records may fill this part of the room while it waits for pulses */
    AIMING_RECORDS = 64, /* of the followed line, for a filter that is worth starting again for */
    AIM_SURVEY = 64      /* records between counts of those */
};

/* The watch is Page's cumulative sum, in natural logarithms, against the records that are like the average
 * having fallen to a part of their share. A steady channel raises an alarm once in some million records. */
#define ALARM 14.0F
#define DOUBT 6.0F
#define GONE 0.2F
#define LEAST_SHARE 0.02F
#define MOST_SHARE 0.8F
/* Lines whose heights are this close share a filter. */
#define SAME_LINE 0.03
#define LINE_REACH 0.01
/* A review tries the line of the last filter, if that has at least this part of its share left. */
#define STILL_THERE 0.25F

#define TOO_SHORT "the records are too short to filter: they need 8 samples before the trigger and 24 after"

typedef enum {
    FILTERING,
    DOUBTING, /* records are held until the watch clears the filter or raises its alarm */
    LEARNING  /* records are held until there are enough to learn from */
} phase;

struct ka_filter_stream {
    ka_stream_options options;
    ka_stream_state state;
    ka_filter *filter;
    phase phase;
    float evidence, hit, miss; /* the watch's sum, and what each record adds to it */
    ka_kept_records kept;
    uint64_t held_from;                 /* the first kept record that has not been let go */
    uint64_t stretch_from;              /* the first that is of this filter and this step */
    uint64_t lesson_from;               /* the first since the last lesson or step */
    size_t pulses, empties, due_pulses; /* since then */
    int64_t review_at_ns, last_ns;
    double aim;      /* the followed line's height, while the filter is another line's; else 0 */
    uint64_t aim_at; /* when to count that line's records again */
    ka_record_form other_form;
    size_t other_run;
};

static size_t capacity_for(const ka_stream_options *options, const ka_record_form *form)
{
    size_t records = options->kept_bytes / ka_kept_slot_bytes(form);
    return records < KA_LEAST_KEPT ? KA_LEAST_KEPT : records > MOST_KEPT ? MOST_KEPT : records;
}

size_t ka_filter_stream_bytes(const ka_stream_options *options, const ka_record_form *form)
{
    return sizeof(ka_filter_stream) + capacity_for(options, form) * ka_kept_slot_bytes(form) +
           ka_filter_bytes(form);
}

static void begin_lesson(ka_filter_stream *stream, uint64_t from)
{
    stream->lesson_from = from;
    stream->pulses = stream->empties = 0;
    stream->due_pulses = stream->options.lesson_pulses;
}

static void set_filter(ka_filter_stream *stream, ka_filter *filter)
{
    free(stream->filter);
    stream->filter = filter;
    stream->state.revision++;
    stream->state.problem = NULL;
    stream->phase = FILTERING;
    float share = fminf(fmaxf(filter->line_share, LEAST_SHARE), MOST_SHARE);
    stream->evidence = 0;
    stream->hit = logf(GONE);
    stream->miss = logf((1 - GONE * share) / (1 - share));
    bool reviews = stream->options.review_ns && filter->last_ns < INT64_MAX - stream->options.review_ns;
    stream->review_at_ns = reviews ? filter->last_ns + stream->options.review_ns : INT64_MAX;
    begin_lesson(stream, stream->kept.total);
}

ka_filter_stream *ka_filter_stream_new(const ka_stream_options *options, const ka_filter *filter)
{
    ka_filter_stream *stream = calloc(1, sizeof *stream);
    if (!stream)
        return NULL;
    *stream = (ka_filter_stream){.options = *options, .phase = LEARNING};
    begin_lesson(stream, 0);
    ka_filter *copy = filter ? ka_filter_copy(filter, ka_filter_bytes(&filter->form)) : NULL;
    if (copy) {
        set_filter(stream, copy);
        stream->phase = DOUBTING;
        stream->evidence = DOUBT;
    }
    return stream;
}

void ka_filter_stream_destroy(ka_filter_stream *stream)
{
    if (!stream)
        return;
    ka_kept_free(&stream->kept);
    free(stream->filter);
    free(stream);
}

static void let_go(ka_filter_stream *stream, ka_filtered filtered, bool counted, const ka_height_sink *sink)
{
    stream->state.kinds[filtered.kind] += !counted;
    if (filtered.kind == KA_RECORD_EMPTY || filtered.kind == KA_RECORD_SHORT)
        return;
    if (filtered.kind != KA_RECORD_CLEAN)
        filtered.pulse.residual = INFINITY;
    sink->take(sink->context, &filtered.pulse);
}

/* Filter the kept records from this one on. */
static void release(ka_filter_stream *stream, uint64_t from, const ka_height_sink *sink)
{
    for (; from < stream->kept.total; from++) {
        ka_pulse_record record = ka_kept_at(&stream->kept, from);
        let_go(stream, ka_filter_apply(stream->filter, &record), from < stream->held_from, sink);
    }
    stream->held_from = stream->kept.total;
}

static uint64_t still_kept(const ka_filter_stream *stream, uint64_t from)
{
    return from > ka_kept_first(&stream->kept) ? from : ka_kept_first(&stream->kept);
}

/* The pulse RMS of the kept records of this height; 0 unless there are `least` of them. */
static float rms_at(const ka_filter_stream *stream, uint64_t from, double height, size_t least)
{
    double sizes[KA_MOST_LINE_RECORDS];
    size_t count = 0;
    for (uint64_t i = stream->kept.total; i-- > from && count < KA_MOST_LINE_RECORDS;) {
        ka_pulse_record record = ka_kept_at(&stream->kept, i);
        ka_filtered filtered = ka_filter_apply(stream->filter, &record);
        if (filtered.kind == KA_RECORD_CLEAN && fabs(filtered.pulse.height / height - 1) < LINE_REACH)
            sizes[count++] = ka_record_summarise(&record).pulse_rms;
    }
    return count && count >= least ? ka_quantile(sizes, count, 0.5) : 0;
}

/* Learn from the kept records from this one on. `*inherited`, if given, says whether the weights stay. */
static ka_filter *learn_from(ka_filter_stream *stream, uint64_t from, float line_rms, bool *inherited)
{
    size_t count = (size_t)(stream->kept.total - from);
    ka_pulse_record *records = count ? calloc(count, sizeof *records) : NULL;
    if (!records)
        return NULL;
    for (size_t i = 0; i < count; i++)
        records[i] = ka_kept_at(&stream->kept, from + i);
    const ka_filter_lesson lesson = {records, count, line_rms, stream->options.noise_run};
    ka_filter *fresh = ka_filter_learn(&lesson, &stream->state.problem);
    if (fresh && inherited)
        *inherited =
            stream->filter && ka_filter_inherit(fresh, stream->filter, &lesson, stream->options.one_filter);
    free(records);
    return fresh;
}

static void replace_filter(ka_filter_stream *stream, ka_filter *fresh, uint64_t from,
                           const ka_height_sink *sink)
{
    set_filter(stream, fresh);
    stream->state.filters++;
    stream->stretch_from = from;
    stream->aim = 0;
    sink->begin(sink->context,
                from < stream->kept.total ? ka_kept_at(&stream->kept, from).time_ns : stream->last_ns);
    release(stream, from, sink);
}

/* Learn from the records since the last lesson. Returns false if they teach nothing. */
static bool relearn_filter(ka_filter_stream *stream, const ka_height_sink *sink)
{
    const ka_filter *old = stream->filter;
    uint64_t from = still_kept(stream, stream->lesson_from);
    float line_rms = 0;
    if (old) {
        size_t least = (size_t)(STILL_THERE * old->line_share * (float)(stream->kept.total - from));
        line_rms = rms_at(stream, from, old->line_height, least + KA_LEAST_LINE_RECORDS);
    }
    bool inherited = false;
    ka_filter *fresh = learn_from(stream, from, line_rms, &inherited);
    if (!fresh) {
        stream->due_pulses = stream->pulses + stream->options.lesson_pulses / 2;
        return false;
    }
    if (inherited) {
        set_filter(stream, fresh);
        release(stream, stream->held_from, sink);
    } else {
        replace_filter(stream, fresh, stream->phase == FILTERING ? from : stream->held_from, sink);
    }
    return true;
}

/* Learn the followed line's own filter, once enough of its records are kept. */
static void take_aim(ka_filter_stream *stream, bool last_chance, const ka_height_sink *sink)
{
    uint64_t from = still_kept(stream, stream->stretch_from);
    last_chance |= stream->kept.total + AIM_SURVEY >= stream->stretch_from + stream->kept.capacity;
    float line_rms = rms_at(stream, from, stream->aim, last_chance ? KA_LEAST_LINE_RECORDS : AIMING_RECORDS);
    ka_filter *fresh = line_rms > 0 ? learn_from(stream, from, line_rms, NULL) : NULL;
    stream->aim_at = stream->kept.total + AIM_SURVEY;
    if (fresh) {
        fresh->aimed = true;
        replace_filter(stream, fresh, from, sink);
    } else if (last_chance) {
        /* A line this faint does better with the brightest line's filter than with its own. */
        stream->filter->aimed = true;
        stream->state.revision++;
        stream->aim = 0;
    }
}

static bool aim_is_due(const ka_filter_stream *stream)
{
    return stream->phase == FILTERING && stream->aim > 0 && stream->kept.total >= stream->aim_at;
}

static bool is_due(const ka_filter_stream *stream)
{
    bool wanted =
        stream->phase == LEARNING || (stream->phase == FILTERING && stream->last_ns >= stream->review_at_ns);
    return aim_is_due(stream) || (wanted && stream->pulses >= stream->due_pulses);
}

bool ka_filter_stream_learn(ka_filter_stream *stream, const ka_height_sink *sink)
{
    if (!is_due(stream))
        return false;
    if (aim_is_due(stream))
        take_aim(stream, false, sink);
    else
        relearn_filter(stream, sink);
    return true;
}

/* Let go of the held records: by a filter of their own if they give one, else by the old one. */
static void settle(ka_filter_stream *stream, const ka_height_sink *sink)
{
    if (stream->held_from == stream->kept.total ||
        (stream->phase == LEARNING && relearn_filter(stream, sink)))
        return;
    if (stream->filter)
        release(stream, stream->held_from, sink);
}

void ka_filter_stream_flush(ka_filter_stream *stream, const ka_height_sink *sink)
{
    settle(stream, sink);
    if (stream->phase == FILTERING && stream->aim > 0)
        take_aim(stream, true, sink);
}

static void give_up_oldest(ka_filter_stream *stream)
{
    ka_pulse_record record = ka_kept_at(&stream->kept, stream->held_from++);
    ka_record_summary summary = ka_record_summarise(&record);
    stream->state.kinds[ka_record_looks_empty(&summary) ? KA_RECORD_EMPTY : KA_RECORD_UNFILTERED]++;
}

void ka_filter_stream_end(ka_filter_stream *stream, const ka_height_sink *sink)
{
    ka_filter_stream_flush(stream, sink);
    while (stream->held_from < stream->kept.total)
        give_up_oldest(stream);
}

void ka_filter_stream_step(ka_filter_stream *stream, const ka_height_sink *sink)
{
    settle(stream, sink);
    if (!stream->filter)
        return;
    stream->phase = DOUBTING;
    stream->evidence = DOUBT;
    stream->review_at_ns = 0;
    stream->stretch_from = stream->kept.total;
    begin_lesson(stream, stream->kept.total);
}

void ka_filter_stream_aim(ka_filter_stream *stream, double height)
{
    ka_filter *filter = stream->filter;
    if (!filter || filter->aimed || stream->phase != FILTERING || !(height > 0))
        return;
    filter->aimed = fabs(height / filter->line_height - 1) < SAME_LINE;
    stream->state.revision += filter->aimed;
    stream->aim = filter->aimed ? 0 : height;
}

/* Whether to keep records of this form from now on. Where lengths vary, the longest are the usual ones. */
static bool takes_over(ka_filter_stream *stream, const ka_record_form *form)
{
    stream->other_run = ka_record_form_same(form, &stream->other_form) ? stream->other_run + 1 : 1;
    stream->other_form = *form;
    if (stream->filter && !stream->kept.slots && ka_record_form_same(form, &stream->filter->form))
        return true;
    return ka_record_form_is_usable(form) && (stream->other_run >= NEW_FORM_RUN ||
                                              (!stream->filter && form->samples > stream->kept.form.samples));
}

static bool restart(ka_filter_stream *stream, const ka_record_form *form, const ka_height_sink *sink)
{
    if (stream->filter)
        release(stream, stream->held_from, sink);
    stream->state.kinds[KA_RECORD_SHORT] += stream->kept.total - stream->held_from;
    if (!stream->filter || !ka_record_form_same(form, &stream->filter->form))
        stream->phase = LEARNING;
    stream->held_from = stream->stretch_from = stream->aim_at = 0;
    begin_lesson(stream, 0);
    return ka_kept_restart(&stream->kept, form, capacity_for(&stream->options, form));
}

/* The oldest record is about to be overwritten, and is still held. */
static void make_room(ka_filter_stream *stream, const ka_height_sink *sink)
{
    if (stream->phase == LEARNING && (!stream->state.problem || is_due(stream)) &&
        relearn_filter(stream, sink))
        return;
    if (stream->filter)
        release(stream, stream->held_from, sink);
    else
        give_up_oldest(stream);
}

static void watch(ka_filter_stream *stream, const ka_pulse_record *record, const ka_height_sink *sink)
{
    ka_filtered filtered = ka_filter_apply(stream->filter, record);
    if (filtered.kind != KA_RECORD_EMPTY)
        stream->evidence =
            fmaxf(0, stream->evidence +
                         (ka_filter_expects(stream->filter, &filtered) ? stream->hit : stream->miss));
    bool trusted = stream->phase == FILTERING && stream->evidence < DOUBT;
    /* Keeping a record costs as much as filtering it, so it is done only while there may be a use for it. */
    if (trusted && stream->filter->aimed && record->time_ns < stream->review_at_ns) {
        begin_lesson(stream, stream->kept.total);
    } else {
        ka_kept_add(&stream->kept, record);
        stream->pulses += filtered.kind != KA_RECORD_EMPTY;
    }
    if (trusted) {
        let_go(stream, filtered, false, sink);
        stream->held_from = stream->kept.total;
    } else if (stream->evidence >= ALARM) {
        stream->phase = LEARNING;
        begin_lesson(stream, stream->held_from);
        stream->pulses = (size_t)(stream->kept.total - stream->held_from);
    } else if (stream->evidence > 0) {
        stream->phase = DOUBTING;
    } else {
        stream->phase = FILTERING;
        release(stream, stream->held_from, sink);
    }
}

void ka_filter_stream_add(ka_filter_stream *stream, const ka_pulse_record *record, const ka_height_sink *sink)
{
    ka_kept_records *kept = &stream->kept;
    if (kept->slots && ka_record_form_same(&record->form, &kept->form)) {
        stream->other_run = 0;
    } else if (!takes_over(stream, &record->form) || !restart(stream, &record->form, sink)) {
        stream->state.kinds[KA_RECORD_SHORT]++;
        return;
    }
    if (stream->options.review_ns && record->time_ns < stream->last_ns - stream->options.review_ns)
        stream->review_at_ns = 0; /* the clock has been set back */
    stream->last_ns = record->time_ns;
    if (kept->total - stream->held_from == kept->capacity)
        make_room(stream, sink);
    if (stream->phase != LEARNING) {
        watch(stream, record, sink);
        return;
    }
    ka_record_summary summary = ka_record_summarise(record);
    bool empty = ka_record_looks_empty(&summary);
    stream->pulses += !empty;
    if (empty && stream->empties++ >= kept->capacity / EMPTY_SHARE)
        stream->state.kinds[KA_RECORD_EMPTY]++;
    else
        ka_kept_add(kept, record);
}

const ka_filter *ka_filter_stream_filter(const ka_filter_stream *stream)
{
    return stream->filter;
}

ka_stream_state ka_filter_stream_state(const ka_filter_stream *stream)
{
    ka_stream_state state = stream->state;
    state.held = stream->kept.total - stream->held_from;
    state.learning = stream->phase == LEARNING;
    state.wants_aim = stream->phase == FILTERING && !stream->filter->aimed && stream->aim == 0;
    if (state.learning && !stream->pulses)
        state.problem = stream->empties ? KA_NO_PULSES : state.kinds[KA_RECORD_SHORT] ? TOO_SHORT : NULL;
    return state;
}

void ka_stream_state_explain(const ka_stream_state *state, char *text, size_t size)
{
    if (!state->learning)
        *text = '\0';
    else if (state->problem)
        snprintf(text, size, "%s", state->problem);
    else
        snprintf(text, size, "%s",
                 state->revision ? "the pulses have changed; waiting for enough to learn the filter again"
                                 : "waiting for enough records to learn a filter from");
}
