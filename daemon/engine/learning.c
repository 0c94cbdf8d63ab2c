#include "engine/learning.h"

#include "engine/pass.h"

/* Channels learn in turn, on about this many pulses in a round: a quarter of a second of one core. A whole
 * array falls due at once, and would otherwise hold up the results for many seconds. Those whose gain is in
 * doubt have no new result until they learn, and may go on for most of a second. */
enum { PULSES_PER_ROUND = 300000, DOUBTED_PULSES_PER_ROUND = 1000000 };
/* Events that arrive during a preview wait for this many channels on each worker. */
enum { PREVIEWS_PER_WORKER = 2 };

static void weigh_evidence(ka_engine *engine)
{
    ka_array_sorted(&engine->array);
    engine->evidence =
        ka_array_weigh_evidence(&engine->array, &(ka_learn_options){.line = &engine->settings.fit.line,
                                                                    .expected = engine->settings.expected});
}

static void learn(void *context, ka_worker *worker, ka_channel *channel, ka_buffer *out)
{
    const ka_engine *engine = context;
    ka_array_learn(&engine->array, channel, &engine->evidence, worker->learner,
                   ka_buffer_extend(out, sizeof(ka_learned)));
}

static void take_learned(void *context, ka_channel *channel, const void *learned, size_t size)
{
    (void)size;
    ka_engine *engine = context;
    engine->counts.calibrations++;
    /* A first number has waited for this round, and need not wait for the rest of a second as well. */
    int64_t now_ns = ka_engine_steady_ns(engine);
    if (channel->pulses->calibration.state == KA_CALIBRATION_NONE &&
        ((const ka_learned *)learned)->calibration.state != KA_CALIBRATION_NONE &&
        engine->publish_ns > now_ns && engine->publish_ns - now_ns < KA_ROUND_NS)
        engine->publish_ns = now_ns;
    if (ka_channel_take_learned(channel, &engine->array.binning, learned))
        ka_engine_mark(engine, channel->pulses->calibration.since_ns, KA_MARK_CALIBRATION, channel->number,
                       "gain step");
}

void ka_learning_round(ka_engine *engine)
{
    ka_array *array = &engine->array;
    if (!array->pulse_count)
        return;
    weigh_evidence(engine);
    ka_numbers due = {ka_allocate(array->count, sizeof(uint32_t)), 0};
    size_t first = 0;
    while (first < array->count && array->channels[first]->number < engine->next_learner)
        first++;
    uint64_t pulses = 0;
    for (size_t i = 0; i < array->count; i++) {
        ka_channel *channel = array->channels[(first + i) % array->count];
        if (!channel->pulses)
            continue;
        ka_array_raise_doubts(array, channel, &engine->evidence);
        ka_urgency urgency =
            ka_array_urgency(array, channel, &engine->evidence, engine->round == KA_ROUND_STOP);
        if (urgency == KA_LEARN_IN_TURN && (pulses < PULSES_PER_ROUND || engine->must_close))
            engine->next_learner = channel->number + 1;
        else if (urgency != KA_LEARN_NOW && !(channel->pulses->doubt && pulses < DOUBTED_PULSES_PER_ROUND))
            continue;
        pulses += ka_channel_learning_size(channel);
        due.numbers[due.count++] = channel->number;
    }
    ka_engine_run_pass(engine, &(ka_pass){due, 1, learn, take_learned, NULL, engine});
}

static void take_preview(void *context, ka_channel *channel, const void *learned, size_t size)
{
    (void)size;
    ka_engine *engine = context;
    engine->counts.calibrations++;
    engine->needs_sweep = true;
    if (ka_channel_preview(channel, &engine->array.binning, learned))
        ka_buffer_add(&engine->previewed, (const void *)&channel, sizeof(ka_channel *));
}

bool ka_learning_preview(ka_engine *engine)
{
    ka_array *array = &engine->array;
    if (!array->pulse_count || engine->next_preview >= array->count)
        return false;
    if (!engine->next_preview)
        weigh_evidence(engine);
    size_t most = PREVIEWS_PER_WORKER * engine->host.runner.workers;
    ka_numbers next = {ka_allocate(most, sizeof(uint32_t)), 0};
    while (next.count < most && engine->next_preview < array->count) {
        const ka_channel *channel = array->channels[engine->next_preview++];
        if (channel->pulses && ka_array_wants_preview(array, channel, &engine->evidence))
            next.numbers[next.count++] = channel->number;
    }
    ka_engine_run_pass(engine, &(ka_pass){next, 1, learn, take_preview, NULL, engine});
    return true;
}

bool ka_learning_end_preview(ka_engine *engine)
{
    ka_buffer *previewed = &engine->previewed;
    engine->next_preview = 0;
    if (!previewed->size)
        return false;
    previewed->size -= sizeof(ka_channel *);
    ka_channel_end_preview(*(ka_channel **)(void *)(previewed->data + previewed->size),
                           &engine->array.binning);
    return true;
}
