#include "engine/learning.h"

#include "base/now.h"
#include "engine/sweep.h"

#include <stdlib.h>

#define PAUSE_NS (KA_SECOND_NS / 2)
/* The poll is counted again after this long for each channel, so that it takes a hundredth of the time. */
#define POLL_NS 20000

enum { LEAST_ARRAY = 3 }; /* channels that can speak for the others */

struct ka_learning {
    ka_engine *engine;
    uv_check_t starter;
    size_t running;
    ka_element_poll poll;
    int64_t polled_ns;
    ka_poll_mood mood;      /* as the channels were last told */
    int64_t mark_ns;        /* the latest mark at which a channel found a change */
    size_t changed_at_mark; /* and how many have */
    uint64_t scanned;       /* the sources' activity when the channels were last looked through */
};

typedef struct {
    ka_job job;
    ka_learning *learning;
    uint32_t number;
    uint64_t stamp;
    ka_line line;
    ka_learn_options options;
    ka_learned learned;
    bool in_question;
    void (*done)(void *context);
    void *context;
    size_t count;
    ka_pulse pulses[];
} learning_job;

bool ka_learning_has_paused(const ka_channel *channel)
{
    return !channel->feed || ka_steady_ns() - channel->feed->heard_ns > PAUSE_NS;
}

static void learn(ka_job *job, ka_worker *worker)
{
    learning_job *self = (learning_job *)job;
    ka_calibration *calibration = &self->learned.calibration;
    if (self->in_question)
        self->learned.answers_question = ka_calibration_learn_afresh(worker->learner, &self->options,
                                                                     self->pulses, self->count, calibration);
    if (!self->learned.answers_question)
        ka_calibration_learn(worker->learner, &self->options, self->pulses, self->count, calibration);
}

/* A change that over a third of the channels show was made to all, though in some it may be too small to see.
 */
static bool changed_all(const ka_learning *learning, int64_t mark_ns)
{
    return mark_ns == learning->mark_ns && learning->changed_at_mark >= LEAST_ARRAY &&
           3 * learning->changed_at_mark > learning->engine->array.pulse_count;
}

static void note_change_at_mark(ka_learning *learning, int64_t mark_ns)
{
    ka_array *array = &learning->engine->array;
    if (changed_all(learning, mark_ns))
        return;
    learning->changed_at_mark = mark_ns == learning->mark_ns ? learning->changed_at_mark + 1 : 1;
    learning->mark_ns = mark_ns;
    for (size_t i = 0; changed_all(learning, mark_ns) && i < array->count; i++)
        if (array->channels[i]->pulses && array->channels[i]->pulses->calibration.since_ns < mark_ns)
            ka_array_reconsider(array, array->channels[i]);
}

static void learned(ka_job *job, bool ran)
{
    learning_job *self = (learning_job *)job;
    ka_learning *learning = self->learning;
    ka_array *array = &learning->engine->array;
    ka_channel *channel = ka_array_find(array, self->number);
    learning->running -= !self->done;
    learning->engine->counts.calibrations += ran;
    learning->scanned = 0;
    if (ran && channel && channel->learn_stamp == self->stamp) {
        int64_t mark_ns = self->learned.mark_ns, since_ns = channel->pulses->calibration.since_ns;
        ka_learning_outcome outcome = ka_array_take_learned(array, channel, &self->learned);
        if (since_ns < mark_ns && channel->pulses->calibration.since_ns >= mark_ns)
            note_change_at_mark(learning, mark_ns);
        /* The others may have shown it while this one was on a worker. */
        if (channel->pulses->calibration.since_ns < mark_ns && changed_all(learning, mark_ns) &&
            !self->options.marks[self->options.mark_count - 1].certain)
            ka_array_reconsider(array, channel);
        if (outcome == KA_LEARNED_GAIN_STEP)
            ka_engine_mark(learning->engine, self->learned.calibration.since_ns, KA_MARK_CALIBRATION,
                           channel->number, "gain step");
        if (outcome != KA_LEARNED_NOTHING_NEW)
            ka_sweeper_note_change(learning->engine->sweeper);
    }
    if (self->done)
        self->done(self->context);
    free(self);
}

/* What all channels say of the source's element. A large array's is counted less often. */
static void count_poll(ka_learning *learning)
{
    const ka_array *array = &learning->engine->array;
    int64_t now_ns = ka_steady_ns();
    if (now_ns - learning->polled_ns < (int64_t)array->count * POLL_NS)
        return;
    learning->polled_ns = now_ns;
    learning->poll = (ka_element_poll){0};
    for (size_t i = 0; i < array->count; i++) {
        const ka_channel *channel = array->channels[i];
        if (channel->pulses && !channel->disabled)
            ka_poll_add(&learning->poll, channel->pulses->calibration.vote, 1);
    }
}

/* When the array's vote on the element changes, unsure channels learn again, even with no new pulses. */
static void follow_poll(ka_learning *learning)
{
    ka_array *array = &learning->engine->array;
    count_poll(learning);
    ka_poll_mood mood = ka_poll_mood_of(&learning->poll);
    for (size_t i = 0; mood != learning->mood && i < array->count; i++) {
        ka_channel *channel = array->channels[i];
        if (channel->pulses && ka_poll_could_sway(mood, &channel->pulses->calibration))
            ka_array_reconsider(array, channel);
    }
    learning->mood = mood;
}

ka_learn_options ka_learning_options(ka_learning *learning, const ka_line *line)
{
    count_poll(learning);
    return (ka_learn_options){
        .line = line, .expected = learning->engine->settings.expected, .poll = learning->poll};
}

void ka_learning_now(ka_learning *learning, ka_channel *channel, void (*done)(void *context), void *context)
{
    const ka_settings *settings = &learning->engine->settings;
    const ka_pulses *pulses = channel->pulses;
    size_t count = pulses->log.total - ka_pulse_log_first(&pulses->log);
    learning_job *self = ka_resize(NULL, 1, sizeof *self + count * sizeof(ka_pulse));
    *self = (learning_job){.job = {.run = learn, .done = learned},
                           .learning = learning,
                           .number = channel->number,
                           .stamp = channel->learn_stamp,
                           .line = settings->fit.line,
                           .learned = {.total = pulses->log.total,
                                       .last_ns = channel->last_ns,
                                       .queued = !done,
                                       .calibration = pulses->calibration},
                           .done = done,
                           .context = context};
    self->options = ka_learning_options(learning, &self->line);
    self->options.polled = !channel->disabled;
    ka_array_list_marks(&learning->engine->array, channel, &self->options);
    self->learned.mark_ns =
        self->options.mark_count ? self->options.marks[self->options.mark_count - 1].time_ns : 0;
    if (changed_all(learning, self->learned.mark_ns))
        self->options.marks[self->options.mark_count - 1].certain = true;
    self->in_question = pulses->in_question;
    self->count = ka_pulse_log_copy(&pulses->log, self->pulses);
    learning->running += !done;
    ka_workers_submit(learning->engine->host.workers, &self->job, done ? KA_FOR_REQUEST : KA_FOR_LEARNING);
}

static void start_due(uv_check_t *starter)
{
    ka_learning *learning = starter->data;
    ka_engine *engine = learning->engine;
    for (ka_channel *channel; learning->running <= ka_workers_count(engine->host.workers) &&
                              (channel = ka_array_next_due(&engine->array));)
        ka_learning_now(learning, channel, NULL, NULL);
}

void ka_learning_tick(ka_learning *learning)
{
    ka_engine *engine = learning->engine;
    int64_t now_ns = ka_steady_ns();
    uint64_t activity = 1;
    for (size_t i = 0; i < engine->sources.count; i++)
        activity += 2 * engine->sources.items[i]->events +
                    (now_ns - engine->sources.items[i]->feed.heard_ns > PAUSE_NS);
    if (!engine->array.pulse_count || activity == learning->scanned)
        return;
    learning->scanned = activity;
    follow_poll(learning);
    for (size_t i = 0; i < engine->array.count; i++) {
        ka_channel *channel = engine->array.channels[i];
        if (!ka_channel_has_new_pulses(channel) || channel->pulses->waiting)
            continue;
        if (ka_channel_is_overdue(channel) || ka_channel_has_drifted(channel) ||
            ka_array_has_passed_mark(&engine->array, channel) || ka_learning_has_paused(channel))
            ka_array_make_due(&engine->array, channel);
    }
    start_due(&learning->starter);
}

ka_learning *ka_learning_new(ka_engine *engine)
{
    ka_learning *learning = ka_allocate(1, sizeof *learning);
    learning->engine = engine;
    learning->starter.data = learning;
    uv_check_init(engine->host.loop, &learning->starter);
    uv_check_start(&learning->starter, start_due);
    return learning;
}

void ka_learning_destroy(ka_learning *learning)
{
    uv_close((uv_handle_t *)&learning->starter, ka_free_handle_data);
}
