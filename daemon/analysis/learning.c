#include "analysis/learning.h"

#include "analysis/sweep.h"
#include "base/now.h"
#include "proto/base/bytes.h"

#include <stdlib.h>

/* A channel learns again when its log has grown by a quarter, but no sooner than this many pulses; or when it
 * has that many and PERIOD_NS of its time has passed, so that slow drift is followed. */
enum { LEAST_NEW_PULSES = 50 };
#define PERIOD_NS (60 * KA_SECOND_NS)
#define PAUSE_NS (KA_SECOND_NS / 2)

struct ka_learning {
    ka_daemon *daemon;
    uv_check_t starter;
    size_t next_due; /* bytes into the array's list */
    size_t running;
    uint64_t count;
    ka_element_vote votes;
    int64_t voted_ns;
    uint64_t scanned; /* the sources' activity when the channels were last looked through */
};

typedef struct {
    ka_job job;
    ka_learning *learning;
    uint32_t number;
    uint64_t stamp, total;
    int64_t last_ns;
    ka_line line;
    ka_learn_options options;
    ka_calibration calibration;
    void (*done)(void *context);
    void *context;
    size_t count;
    ka_pulse pulses[];
} lesson;

static uint64_t logged(uint64_t total)
{
    return total < KA_MAX_PULSES ? total : KA_MAX_PULSES;
}

bool ka_learning_is_alarmed(const ka_channel *channel)
{
    const ka_pulses *pulses = channel->pulses;
    return pulses && pulses->calibration.state != KA_CALIBRATION_NONE &&
           pulses->alarmed_at > pulses->learned_at;
}

bool ka_learning_is_behind(const ka_channel *channel)
{
    const ka_pulses *pulses = channel->pulses;
    return ka_learning_is_alarmed(channel) ||
           (pulses && pulses->calibration.state != KA_CALIBRATION_NONE && pulses->waiting &&
            pulses->log.total - pulses->learned_at > logged(pulses->learned_at) / 2);
}

bool ka_learning_has_paused(const ka_channel *channel)
{
    return !channel->feed || ka_steady_ns() - channel->feed->heard_ns > PAUSE_NS;
}

static void learn(ka_job *job, ka_worker *worker)
{
    lesson *self = (lesson *)job;
    ka_calibration_learn(worker->learner, &self->options, self->pulses, self->count, &self->calibration);
}

static void take_calibration(ka_daemon *daemon, ka_channel *channel, const lesson *self)
{
    ka_pulses *pulses = channel->pulses;
    const ka_calibration *old = &pulses->calibration, *new = &self->calibration;
    bool stepped = new->steps > old->steps;
    bool refinement = !stepped && (old->state == KA_CALIBRATION_NONE) == (new->state == KA_CALIBRATION_NONE);
    if (stepped)
        ka_daemon_mark(daemon, new->since_ns, KA_MARK_CALIBRATION, channel->number, "gain step");
    ka_channel_calibrate(channel, &daemon->array.binning, new, refinement);
    uint64_t growth = logged(self->total) / 4;
    pulses->learned_at = self->total;
    pulses->learned_ns = self->last_ns;
    pulses->due_at = self->total + (growth > LEAST_NEW_PULSES ? growth : LEAST_NEW_PULSES);
    ka_sweeper_note_change(daemon->sweeper);
}

static void learned(ka_job *job, bool ran)
{
    lesson *self = (lesson *)job;
    ka_learning *learning = self->learning;
    ka_array *array = &learning->daemon->array;
    ka_channel *channel = ka_array_find(array, self->number);
    learning->running -= !self->done;
    learning->count += ran;
    learning->scanned = 0;
    if (ran && channel && channel->learn_stamp == self->stamp) {
        ka_pulses *pulses = channel->pulses;
        if (self->total > pulses->learned_at)
            take_calibration(learning->daemon, channel, self);
        pulses->waiting &= self->done != NULL;
        if (pulses->log.total >= pulses->due_at || pulses->alarmed_at > pulses->learned_at)
            ka_array_make_due(array, channel);
    }
    if (self->done)
        self->done(self->context);
    free(self);
}

/* What all channels say of the source's element. A large array's is added up less often. */
static ka_element_vote array_votes(ka_learning *learning)
{
    const ka_array *array = &learning->daemon->array;
    int64_t now_ns = ka_steady_ns();
    if (now_ns - learning->voted_ns < (int64_t)array->count * 10000)
        return learning->votes;
    learning->voted_ns = now_ns;
    learning->votes = (ka_element_vote){0};
    for (size_t i = 0; i < array->count; i++) {
        const ka_channel *channel = array->channels[i];
        if (channel->pulses && !channel->disabled) {
            learning->votes.over_lighter += channel->pulses->calibration.vote.over_lighter;
            learning->votes.over_heavier += channel->pulses->calibration.vote.over_heavier;
        }
    }
    return learning->votes;
}

void ka_learning_now(ka_learning *learning, ka_channel *channel, void (*done)(void *context), void *context)
{
    const ka_settings *settings = &learning->daemon->settings;
    const ka_pulses *pulses = channel->pulses;
    lesson *self = ka_resize(NULL, 1, sizeof *self + logged(pulses->log.total) * sizeof(ka_pulse));
    *self = (lesson){.job = {.run = learn, .done = learned},
                     .learning = learning,
                     .number = channel->number,
                     .stamp = channel->learn_stamp,
                     .total = pulses->log.total,
                     .last_ns = channel->last_ns,
                     .line = settings->fit.line,
                     .options = {.line = &self->line,
                                 .expected_count = settings->expected_count,
                                 .array_votes = array_votes(learning)},
                     .calibration = pulses->calibration,
                     .done = done,
                     .context = context};
    memcpy(self->options.expected, settings->expected, sizeof settings->expected);
    self->count = ka_pulse_log_copy(&pulses->log, self->pulses);
    learning->running += !done;
    ka_workers_submit(learning->daemon->workers, &self->job, done ? KA_FOR_REQUEST : KA_FOR_LEARNING);
}

static void start_due(uv_check_t *starter)
{
    ka_learning *learning = starter->data;
    ka_array *array = &learning->daemon->array;
    ka_buffer *due = &array->due;
    while (learning->next_due < due->size &&
           learning->running <= ka_workers_count(learning->daemon->workers)) {
        ka_channel *channel = ka_array_find(array, ka_get_u32(due->data, learning->next_due));
        learning->next_due += sizeof(uint32_t);
        if (!channel || !channel->pulses || !channel->pulses->waiting)
            continue;
        if (ka_learning_has_news(channel))
            ka_learning_now(learning, channel, NULL, NULL);
        else
            channel->pulses->waiting = false;
    }
    if (learning->next_due > due->size / 2) {
        due->size -= learning->next_due;
        memmove(due->data, due->data + learning->next_due, due->size);
        learning->next_due = 0;
    }
}

void ka_learning_tick(ka_learning *learning)
{
    ka_daemon *daemon = learning->daemon;
    int64_t now_ns = ka_steady_ns();
    uint64_t activity = 1;
    for (size_t i = 0; i < daemon->source_count; i++)
        activity += 2 * daemon->sources[i]->events + (now_ns - daemon->sources[i]->feed.heard_ns > PAUSE_NS);
    if (!daemon->array.pulse_count || activity == learning->scanned)
        return;
    learning->scanned = activity;
    for (size_t i = 0; i < daemon->array.count; i++) {
        ka_channel *channel = daemon->array.channels[i];
        if (!ka_learning_has_news(channel) || channel->pulses->waiting)
            continue;
        bool overdue = channel->last_ns - channel->pulses->learned_ns > PERIOD_NS &&
                       channel->pulses->log.total - channel->pulses->learned_at >= LEAST_NEW_PULSES;
        if (overdue || ka_learning_has_paused(channel))
            ka_array_make_due(&daemon->array, channel);
    }
    start_due(&learning->starter);
}

ka_learning *ka_learning_new(ka_daemon *daemon)
{
    ka_learning *learning = ka_allocate(1, sizeof *learning);
    learning->daemon = daemon;
    learning->starter.data = learning;
    uv_check_init(daemon->loop, &learning->starter);
    uv_check_start(&learning->starter, start_due);
    return learning;
}

void ka_learning_destroy(ka_learning *learning)
{
    uv_close((uv_handle_t *)&learning->starter, ka_free_handle_data);
}

uint64_t ka_learning_count(const ka_learning *learning)
{
    return learning->count;
}
