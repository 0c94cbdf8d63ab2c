#include "checkpoint/checkpoint.h"

#include "base/now.h"

#include <stdlib.h>

/* The rest of the period is left for the writing. */
#define SHARE_OF_PERIOD 0.75

struct ka_checkpoint {
    ka_daemon *daemon;
    uv_timer_t timer;
    bool restored;
    bool start_over; /* the store's records cannot be built on */
    uint64_t removals, settings_revision;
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

static void put_settings(const ka_checkpoint *self, ka_store_batch *batch, const ka_tuning *tuning)
{
    ka_buffer json = {0};
    ka_tuning_write(&json, self->daemon, tuning);
    ka_store_batch_put(batch, "settings", 0, json.data, json.size);
    ka_buffer_free(&json);
}

static void begin(ka_checkpoint *self)
{
    ka_array *array = &self->daemon->array;
    self->batch = ka_store_batch_new();
    self->began_ns = ka_steady_ns();
    self->whole = self->start_over || self->removals != array->removals;
    self->start_over = false;
    self->removals = array->removals;
    self->empty = !self->whole && self->settings_revision == self->daemon->settings_revision;
    self->settings_revision = self->daemon->settings_revision;
    if (!self->empty)
        put_settings(self, self->batch, NULL);
    static const char *const kinds[] = {"channel", "calibration", "slice", "clock"};
    for (size_t i = 0; self->whole && i < sizeof kinds / sizeof *kinds; i++)
        ka_store_batch_delete_kind(self->batch, kinds[i]);
    self->numbers = (ka_numbers){ka_allocate(array->count, sizeof(uint32_t)), array->count};
    ka_channel **channels = ka_array_sorted(array);
    for (size_t i = 0; i < array->count; i++)
        self->numbers.numbers[i] = channels[i]->number;
    self->next = 0;
}

static uint32_t id_of(const ka_daemon *daemon, const ka_feed *feed)
{
    for (size_t i = 0; i < daemon->source_count; i++) {
        if (&daemon->sources[i]->feed == feed)
            return ka_source_id(daemon->sources[i]->name);
    }
    return 0;
}

static void committed(void *context, const ka_error *error)
{
    ka_checkpoint *self = context;
    self->committing--;
    self->start_over |= error != NULL;
}

/* Go on with the checkpoint until `end_ns`, and commit it if it is complete. */
static void go_on(ka_checkpoint *self, int64_t end_ns)
{
    ka_daemon *daemon = self->daemon;
    while (self->next < self->numbers.count) {
        ka_channel *channel = ka_array_find(&daemon->array, self->numbers.numbers[self->next++]);
        if (!channel || !(self->whole || channel->unsaved || (channel->touched && !channel->disabled)))
            continue;
        ka_record_channel(self->batch, channel, &daemon->array.binning, id_of(daemon, channel->feed),
                          self->whole);
        self->empty = false;
        if (ka_steady_ns() > end_ns)
            return;
    }
    for (size_t i = 0; i < daemon->source_count; i++)
        ka_record_clock(self->batch, ka_source_id(daemon->sources[i]->name), &daemon->sources[i]->feed);
    ka_error error;
    if (self->empty)
        ka_store_batch_destroy(self->batch);
    else if (ka_store_commit(daemon->store, self->batch, committed, self, &error))
        self->committing++;
    else
        self->start_over = true;
    self->batch = NULL;
    ka_numbers_free(&self->numbers);
}

static void on_timer(uv_timer_t *timer)
{
    ka_checkpoint *self = timer->data;
    if (self->daemon->stopping)
        return;
    if (!self->batch && ka_checkpoint_is_writing(self)) {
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
    double left_s = self->daemon->options->checkpoint_s * SHARE_OF_PERIOD -
                    (double)(ka_steady_ns() - self->began_ns) * 1e-9;
    if (self->daemon->store)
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
} change;

static void changed(void *context, const ka_error *error)
{
    change self = *(change *)context;
    free(context);
    self.checkpoint->changing--;
    self.done(self.context, error);
}

static void commit_change(ka_checkpoint *self, ka_store_batch *batch, ka_store_done *done, void *context)
{
    if (!self->daemon->store) {
        ka_store_batch_destroy(batch);
        done(context, NULL);
        return;
    }
    if (self->batch) {
        go_on(self, INT64_MAX);
        ka_checkpoint_retime(self);
    }
    change *pending = ka_allocate(1, sizeof *pending);
    *pending = (change){self, done, context};
    self->changing++;
    ka_error error;
    if (!ka_store_commit(self->daemon->store, batch, changed, pending, &error))
        changed(pending, &error);
}

void ka_checkpoint_settings(ka_checkpoint *self, const ka_tuning *tuning, ka_store_done *done, void *context)
{
    ka_store_batch *batch = ka_store_batch_new();
    put_settings(self, batch, tuning);
    commit_change(self, batch, done, context);
}

void ka_checkpoint_calibrations(ka_checkpoint *self, const ka_given_calibration *given, size_t count,
                                ka_store_done *done, void *context)
{
    ka_store_batch *batch = ka_store_batch_new();
    for (size_t i = 0; i < count; i++)
        ka_record_given(batch, &given[i]);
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
    ka_daemon *daemon = context;
    for (size_t i = 0; i < daemon->source_count; i++) {
        if (ka_source_id(daemon->sources[i]->name) == source_id)
            return &daemon->sources[i]->feed;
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

static bool restore_settings(ka_daemon *daemon, ka_error *error)
{
    cJSON *saved = NULL;
    bool loaded = !daemon->store || ka_store_load(daemon->store, "settings", load_settings, &saved, error);
    ka_tuning *tuning = loaded ? ka_tuning_by_options(daemon, daemon->options, saved, error) : NULL;
    cJSON_Delete(saved);
    if (!tuning)
        return false;
    for (const cJSON *item = tuning->overrides->child; item; item = item->next) {
        char *value = cJSON_PrintUnformatted(item);
        ka_log(KA_LOG_INFO, "%s is %s, as set by command", item->string, value);
        free(value);
    }
    ka_tuning_apply(daemon, tuning);
    return true;
}

bool ka_checkpoint_restore(ka_checkpoint *self, ka_error *error)
{
    ka_daemon *daemon = self->daemon;
    ka_restoring restoring = {.array = &daemon->array, .find_feed = find_feed, .context = daemon};
    if (!restore_settings(daemon, error))
        return false;
    if (!daemon->store)
        return true;
    if (!ka_store_load(daemon->store, "clock", load_clock, daemon, error) ||
        !ka_restore_channels(&restoring, daemon->store, error))
        return false;
    if (daemon->array.count)
        ka_log(KA_LOG_INFO, "restored %zu channels from %s", daemon->array.count, daemon->options->state_dir);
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

ka_checkpoint *ka_checkpoint_new(ka_daemon *daemon)
{
    ka_checkpoint *self = ka_allocate(1, sizeof *self);
    self->daemon = daemon;
    self->timer.data = self;
    uv_timer_init(daemon->loop, &self->timer);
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

void ka_checkpoint_destroy(ka_checkpoint *self)
{
    uv_close((uv_handle_t *)&self->timer, ka_free_handle_data);
}
