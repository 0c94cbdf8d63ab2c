#include "engine/shared_model.h"

#include "channel/results.h"
#include "measure/array_model.h"

#include <stdio.h>
#include <stdlib.h>

/* Every channel of a small array, or every so many of a large one. An odd stride meets all rows of a column.
 * `counts` has room for them all. */
static size_t take_sample(const ka_array *array, const ka_fit_setup *setup, ka_fitter *fitter, double *counts,
                          ka_model_channel sample[KA_MAX_MODEL_CHANNELS])
{
    size_t stride = ((array->count + KA_MAX_MODEL_CHANNELS - 1) / KA_MAX_MODEL_CHANNELS) | 1, count = 0;
    for (size_t first = 0; first < array->count; first += stride) {
        /* Dead channels must not use up the sample. */
        const ka_channel *channel = array->channels[first];
        for (size_t i = first + 1;
             i < first + stride && i < array->count && (channel->disabled || !channel->last_ns); i++)
            channel = array->channels[i];
        if (channel->disabled)
            continue;
        ka_swept swept;
        double *own = counts + count * setup->bins.bins;
        ka_channel_measure(channel, &array->binning, setup, fitter, own, &swept);
        count += ka_model_channel_of(setup, &swept.snapshot.conditions, own, &sample[count]);
    }
    return count;
}

void ka_shared_model_learn(const ka_engine *engine, size_t line, ka_fitter *fitter, ka_array_model *learned)
{
    ka_fit_setup setup = engine->setups[line];
    setup.array = (ka_array_model){0};
    setup.debiaser = NULL;
    ka_model_channel sample[KA_MAX_MODEL_CHANNELS];
    size_t most = engine->array.count < KA_MAX_MODEL_CHANNELS ? engine->array.count : KA_MAX_MODEL_CHANNELS;
    double *counts = ka_resize(NULL, (most + 1) * setup.bins.bins, sizeof *counts);
    size_t count = setup.spec.auto_model ? take_sample(&engine->array, &setup, fitter, counts, sample) : 0;
    ka_array_model_learn(&setup, fitter, sample, count, learned);
    /* Terms that were there at the last tick stay on less evidence, so that the choice does not flicker. */
    setup.array = engine->recorded_models[line];
    if (setup.array.design_count && !ka_array_model_same_choice(&setup.array, learned))
        ka_array_model_learn(&setup, fitter, sample, count, learned);
    free(counts);
}

void ka_shared_model_adopt(ka_engine *engine, size_t line, const ka_array_model *learned, bool recorded)
{
    ka_fit_setup *setup = &engine->setups[line];
    for (size_t i = ka_array_model_same(&setup->array, learned) ? engine->array.count : 0;
         i < engine->array.count; i++)
        ka_channel_outdate_fit(engine->array.channels[i], line);
    setup->array = *learned;
    /* An empty window says nothing against what was learned before. */
    if (!recorded || !learned->design_count)
        return;
    if (!ka_array_model_same_choice(&engine->recorded_models[line], learned)) {
        char text[KA_HINT_SIZE];
        int length = snprintf(text, sizeof text, "model of %s: ", setup->spec.line.name);
        ka_array_model_describe(learned, text + length, sizeof text - (size_t)length);
        ka_engine_mark(engine, ka_engine_now_ns(engine), KA_MARK_CALIBRATION, -1, text);
    }
    engine->recorded_models[line] = *learned;
}
