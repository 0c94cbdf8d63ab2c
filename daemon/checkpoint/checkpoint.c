#include "checkpoint/checkpoint.h"

#include "base/now.h"
#include "channel/records.h"
#include "engine/engine.h"

#include <stdlib.h>

/* The rest of the period is left for the writing. */
#define SHARE_OF_PERIOD 0.75
/* For this part of the period, a checkpoint is put together only between sweeps, so that none is skipped. */
#define PATIENT_SHARE 0.1

struct ka_checkpoint {
    ka_engine *engine;
    ka_array *array;
    const ka_sources *sources;
    const ka_options *options;
    ka_store *store;
    uv_timer_t timer;
    bool restored;
    ka_error failure; /* of the last checkpoint; its code is NULL if there was none */
    bool start_over;  /* the store's records cannot be built on */
    uint64_t removals, settings_revision, shelf_revision;
    unsigned committing; /* periodic checkpoints */
    unsigned changing;   /* changes by command, which an older state must not be written over */

    /* The one being put together, some channels at each turn of the loop. */
    ka_store_batch *batch;
    bool whole, empty;
    ka_numbers numbers;
    size_t next;
    int64_t began_ns;
};

static void on_timer(uv_timer_t *timer);

static void wake_in(ka_checkpoint *self, double seconds)
{
    uv_timer_start(&self->timer, on_timer, (uint64_t)(seconds * 1000) + 1, 0);
}

static void put_record(void *batch, const char *kind, int64_t key, const void *bytes, size_t size)
{
    ka_store_batch_put(batch, kind, key, bytes, size);
}

static void put_settings(const ka_checkpoint *self, ka_store_batch *batch, const ka_settings_change *change)
{
    ka_buffer json = {0};
    ka_settings_change_write(&json, self->engine, change);
    ka_store_batch_put(batch, "settings", 0, json.data, json.size);
    ka_buffer_free(&json);
}

static void begin(ka_checkpoint *self)
{
    ka_array *array = self->array;
    self->batch = ka_store_batch_new();
    self->began_ns = ka_steady_ns();
    self->whole = self->start_over || self->removals != array->removals;
    self->start_over = false;
    self->removals = array->removals;
    self->empty = !self->whole && self->settings_revision == ka_engine_settings_revision(self->engine);
    self->settings_revision = ka_engine_settings_revision(self->engine);
    if (!self->empty)
        put_settings(self, self->batch, NULL);
    static const char *const kinds[] = {"channel", "calibration", "filter", "slice", "step", "clock"};
    for (size_t i = 0; self->whole && i < sizeof kinds / sizeof *kinds; i++)
        ka_store_batch_delete_kind(self->batch, kinds[i]);
    self->numbers = (ka_numbers){ka_allocate(array->count, sizeof(uint32_t)), array->count};
    ka_channel **channels = ka_array_sorted(array);
    for (size_t i = 0; i < array->count; i++)
        self->numbers.numbers[i] = channels[i]->number;
    self->next = 0;
}

static uint32_t id_of(const ka_checkpoint *self, const ka_feed *feed)
{
    for (size_t i = 0; i < self->sources->count; i++) {
        if (&self->sources->items[i]->feed == feed)
            return ka_source_id(self->sources->items[i]->name);
    }
    return 0;
}

static void put_sources(const ka_checkpoint *self, ka_store_batch *batch)
{
    for (size_t i = 0; i < self->sources->count; i++) {
        const ka_source *source = self->sources->items[i];
        if (!source->kind->save)
            continue;
        ka_buffer bytes = {0};
        source->kind->save(source, &bytes);
        ka_store_batch_put(batch, "source", ka_source_id(source->name), bytes.data, bytes.size);
        ka_buffer_free(&bytes);
    }
}

/* It goes in last, since a calibration may leave a channel for it while the checkpoint is put together. */
static void put_shelf(ka_checkpoint *self)
{
    if (!self->whole && self->shelf_revision == self->array->shelf.revision)
        return;
    self->shelf_revision = self->array->shelf.revision;
    self->empty = false;
    ka_store_batch_delete_kind(self->batch, "shelved");
    ka_record_shelf(&(ka_record_sink){put_record, self->batch}, &self->array->shelf);
}

void ka_checkpoint_sources(ka_checkpoint *self)
{
    if (!self->store)
        return;
    ka_store_batch *batch = ka_store_batch_new();
    ka_error error;
    put_sources(self, batch);
    ka_store_commit(self->store, batch, NULL, NULL, &error);
}

static void committed(void *context, const ka_error *error)
{
    ka_checkpoint *self = context;
    self->committing--;
    self->start_over |= error != NULL;
    self->failure = error ? *error : (ka_error){0};
}

/* Go on with the checkpoint until `end_ns`, and commit it if it is complete. */
static void go_on(ka_checkpoint *self, int64_t end_ns)
{
    const ka_record_sink sink = {put_record, self->batch};
    while (self->next < self->numbers.count) {
        ka_channel *channel = ka_array_find(self->array, self->numbers.numbers[self->next++]);
        /* A record has no room for the part of a step that has yet to close, so the last record stands. */
        bool changed = channel && (!channel->parts || ka_engine_is_stopping(self->engine)) &&
                       (channel->unsaved || (channel->touched && !channel->disabled));
        if (!channel || !(self->whole || changed))
            continue;
        ka_record_channel(&sink, channel, &self->array->binning, id_of(self, channel->feed), self->whole);
        self->empty = false;
        if (ka_steady_ns() > end_ns)
            return;
    }
    for (size_t i = 0; i < self->sources->count; i++)
        ka_record_clock(&sink, ka_source_id(self->sources->items[i]->name), &self->sources->items[i]->feed);
    put_sources(self, self->batch);
    put_shelf(self);
    if (self->empty)
        ka_store_batch_destroy(self->batch);
    else if (ka_store_commit(self->store, self->batch, committed, self, &self->failure))
        self->committing++;
    else
        self->start_over = true;
    self->batch = NULL;
    ka_numbers_free(&self->numbers);
}

static void on_timer(uv_timer_t *timer)
{
    ka_checkpoint *self = timer->data;
    if (ka_engine_is_stopping(self->engine))
        return;
    double periods = (double)(ka_steady_ns() - self->began_ns) * 1e-9 / self->options->checkpoint_s;
    if (self->batch ? periods < PATIENT_SHARE && ka_engine_get_counts(self->engine).under_way
                    : ka_checkpoint_is_writing(self)) {
        wake_in(self, 0.01);
        return;
    }
    if (!self->batch)
        begin(self);
    go_on(self, ka_turn_end_ns());
    if (self->batch)
        wake_in(self, 0);
    else
        ka_checkpoint_retime(self);
}

void ka_checkpoint_retime(ka_checkpoint *self)
{
    double left_s =
        self->options->checkpoint_s * SHARE_OF_PERIOD - (double)(ka_steady_ns() - self->began_ns) * 1e-9;
    if (self->store)
        wake_in(self, self->batch || left_s < 0 ? 0 : left_s);
}

void ka_checkpoint_start_over(ka_checkpoint *self)
{
    self->start_over = true;
    self->began_ns = 0;
    ka_checkpoint_retime(self);
}

typedef struct {
    ka_checkpoint *checkpoint;
    ka_store_done *done;
    void *context;
} pending_change;

static void changed(void *context, const ka_error *error)
{
    pending_change self = *(pending_change *)context;
    free(context);
    self.checkpoint->changing--;
    self.done(self.context, error);
}

static void commit_change(ka_checkpoint *self, ka_store_batch *batch, ka_store_done *done, void *context)
{
    if (!self->store) {
        ka_store_batch_destroy(batch);
        done(context, NULL);
        return;
    }
    if (self->batch) {
        go_on(self, INT64_MAX);
        ka_checkpoint_retime(self);
    }
    pending_change *pending = ka_allocate(1, sizeof *pending);
    *pending = (pending_change){self, done, context};
    self->changing++;
    ka_error error;
    if (!ka_store_commit(self->store, batch, changed, pending, &error))
        changed(pending, &error);
}

void ka_checkpoint_settings(ka_checkpoint *self, const ka_settings_change *change, ka_store_done *done,
                            void *context)
{
    ka_store_batch *batch = ka_store_batch_new();
    put_settings(self, batch, change);
    commit_change(self, batch, done, context);
}

void ka_checkpoint_calibrations(ka_checkpoint *self, const ka_given_calibration *given, size_t count,
                                ka_store_done *done, void *context)
{
    ka_store_batch *batch = ka_store_batch_new();
    for (size_t i = 0; i < count; i++)
        ka_record_given(&(ka_record_sink){put_record, batch}, &given[i]);
    commit_change(self, batch, done, context);
}

static void load_settings(void *context, const char *kind, int64_t key, const void *bytes, size_t size)
{
    (void)kind;
    ka_error error;
    if (key == 0)
        *(cJSON **)context = ka_json_parse(bytes, size, &error);
}

static ka_feed *find_feed(void *context, uint32_t source_id)
{
    const ka_checkpoint *self = context;
    for (size_t i = 0; i < self->sources->count; i++) {
        if (ka_source_id(self->sources->items[i]->name) == source_id)
            return &self->sources->items[i]->feed;
    }
    return NULL;
}

static void load_clock(void *context, const char *kind, int64_t key, const void *bytes, size_t size)
{
    (void)kind;
    ka_feed *feed = find_feed(context, (uint32_t)key);
    if (feed)
        ka_restore_clock(feed, bytes, size);
}

static void load_source(void *context, const char *kind, int64_t key, const void *bytes, size_t size)
{
    (void)kind;
    const ka_sources *sources = ((const ka_checkpoint *)context)->sources;
    for (size_t i = 0; i < sources->count; i++) {
        ka_source *source = sources->items[i];
        if (source->kind->restore && ka_source_id(source->name) == key)
            source->kind->restore(source, bytes, size);
    }
}

static bool restore_settings(ka_checkpoint *self, ka_error *error)
{
    cJSON *saved = NULL;
    bool loaded = !self->store || ka_store_load(self->store, "settings", load_settings, &saved, error);
    ka_settings_change *change = loaded ? ka_settings_change_at_start(self->options, saved, error) : NULL;
    cJSON_Delete(saved);
    if (!change)
        return false;
    if (!ka_settings_change_prepare(self->engine, change, error)) {
        ka_settings_change_destroy(change);
        return false;
    }
    for (const cJSON *item = change->overrides->child; item; item = item->next) {
        char *value = cJSON_PrintUnformatted(item);
        ka_log(KA_LOG_INFO, "%s is %s, as set by command", item->string, value);
        free(value);
    }
    ka_settings_change_apply(self->engine, change);
    return true;
}

static bool restore_channels(ka_restoring *restoring, ka_store *store, ka_error *error)
{
    bool ok = ka_store_load(store, "shelved", ka_restore_shelved, restoring, error) &&
              ka_store_load(store, "channel", ka_restore_channel, restoring, error) &&
              ka_store_load(store, "calibration", ka_restore_calibration, restoring, error) &&
              ka_store_load(store, "filter", ka_restore_filter, restoring, error) &&
              ka_store_load(store, "slice", ka_restore_slice, restoring, error) &&
              ka_store_load(store, "step", ka_restore_step, restoring, error);
    ka_restoring_finish(restoring);
    return ok;
}

static bool restore_timeline(ka_checkpoint *self, ka_error *error)
{
    ka_stored_steps steps = {0};
    bool loaded = ka_store_load_steps(self->store, &steps, error);
    ka_timeline *timeline = &self->array->timeline;
    for (size_t i = 0; loaded && i < steps.count; i++)
        ka_timeline_restore(timeline, &steps.items[i].entry);
    ka_timeline_mend(timeline);
    ka_stored_steps_free(&steps);
    return loaded;
}

bool ka_checkpoint_restore(ka_checkpoint *self, ka_store *store, ka_error *error)
{
    self->store = store;
    ka_restoring restoring = {.array = self->array, .find_feed = find_feed, .context = self};
    if (!restore_settings(self, error))
        return false;
    if (!self->store)
        return true;
    if (!ka_store_load(self->store, "source", load_source, self, error) ||
        !ka_store_load(self->store, "clock", load_clock, self, error) || !restore_timeline(self, error) ||
        !restore_channels(&restoring, self->store, error))
        return false;
    if (self->array->count)
        ka_log(KA_LOG_INFO, "restored %zu channels from %s", self->array->count, self->options->state_dir);
    if (restoring.other_bins)
        ka_log(KA_LOG_WARNING,
               "%zu stored windows are left out: they were counted with another window, range or bin width",
               restoring.other_bins);
    if (restoring.unused)
        ka_log(KA_LOG_WARNING,
               "%zu stored records are left out: malformed, outside --channels or past the limits",
               restoring.unused);
    self->restored = true;
    self->start_over = restoring.other_bins > 0;
    self->began_ns = ka_steady_ns();
    ka_checkpoint_retime(self);
    return true;
}

ka_checkpoint *ka_checkpoint_new(uv_loop_t *loop, ka_engine *engine, const ka_options *options)
{
    ka_checkpoint *self = ka_allocate(1, sizeof *self);
    *self = (ka_checkpoint){.engine = engine,
                            .array = ka_engine_array_to_store(engine),
                            .sources = ka_engine_sources(engine),
                            .options = options};
    self->timer.data = self;
    uv_timer_init(loop, &self->timer);
    return self;
}

bool ka_checkpoint_is_writing(const ka_checkpoint *self)
{
    return self->changing || self->committing;
}

void ka_checkpoint_finish(ka_checkpoint *self)
{
    if (self->batch)
        go_on(self, INT64_MAX);
    if (self->restored) {
        begin(self);
        go_on(self, INT64_MAX);
    }
}

bool ka_checkpoint_succeeded(const ka_checkpoint *self, ka_error *error)
{
    *error = self->failure;
    return !self->failure.code;
}

void ka_checkpoint_destroy(ka_checkpoint *self)
{
    uv_close((uv_handle_t *)&self->timer, ka_free_handle_data);
}
