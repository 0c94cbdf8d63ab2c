#include "source/dastard_link.h"

#include <stdlib.h>

/* Its next pulses may be of other channels. */
static void doubt_names(ka_dastard *self)
{
    self->names_current = false;
    self->waiting_ns = 0;
    ka_trigger_watch_restart(&self->triggers);
}

/* What it said of its run ended with the process or the connection. */
static void forget_run(ka_dastard *self)
{
    self->status.has_running = false;
    ka_triggers_free(&self->status.triggers);
    doubt_names(self);
}

void ka_dastard_notice_connections(ka_dastard *self)
{
    const ka_subscription *status = &self->status_subscription;
    if (self->connections != self->source.subscription.connections) {
        self->waiting_ns = 0;
        ka_trigger_watch_restart(&self->triggers);
    }
    if (self->status_connections != status->connections || self->status_connected != status->connected) {
        forget_run(self);
        self->beats = false;
        ka_asker_stop(&self->asker);
        if (status->connected) {
            ka_asker_begin(&self->asker, ka_steady_ns());
            ka_labels_join(&self->labels);
        }
    }
    self->connections = self->source.subscription.connections;
    self->status_connections = status->connections;
    self->status_connected = status->connected;
}

bool ka_dastard_may_read(ka_dastard *self)
{
    ka_dastard_notice_connections(self);
    if (!self->names_current) {
        /* Pulses show that its start is over, so a call can do no harm. */
        if (self->restarted)
            ka_asker_begin(&self->asker, ka_steady_ns());
        self->restarted = false;
        if (!self->waiting_ns)
            self->waiting_ns = ka_steady_ns();
        if (ka_steady_ns() - self->waiting_ns <
            KA_NAMES_WAIT_NS / (self->status_subscription.connected ? 1 : 4))
            return false;
    }
    self->source.by_index = !self->status.numbers;
    return ka_source_may_read(&self->source);
}

void ka_dastard_note_drained(ka_dastard *self)
{
    self->drained_ns = ka_steady_ns();
    ka_trigger_watch_settle(&self->triggers);
    if (ka_dastard_is_idle(self))
        self->waiting_ns = 0; /* those were the last of a run */
}

static bool is_in_share(const void *context, uint32_t index)
{
    const ka_dastard *self = context;
    int64_t number = ka_dastard_number_of(self, index);
    return number >= 0 && ka_array_in_share(self->source.host->array, (uint32_t)number);
}

void ka_dastard_choose_topics(ka_dastard *self)
{
    bool all = !self->source.host->array->limits.in_share;
    for (uint32_t index = 0; index < self->status.index_count; index++)
        all &= ka_dastard_number_of(self, index) >= 0;
    ka_record_topics_choose(self->topics, self->source.subscription.socket, all ? NULL : is_in_share, self);
    self->index_topics_at_ns = 0;
}

/* The names as they were when they came. */
typedef struct {
    ka_dastard *self;
    ka_numbers listed;
    size_t index_count;
    int64_t numbers[]; /* by index */
} renaming;

/* Channels that went by index take their numbers, and those that are no longer listed go. */
static int64_t renamed(void *context, const ka_channel *channel)
{
    const renaming *to = context;
    size_t index = channel->number - to->self->address.offset;
    if (channel->by_index)
        return index < to->index_count ? to->numbers[index] : -1;
    return ka_numbers_has(&to->listed, channel->number) ? (int64_t)channel->number : -1;
}

static bool rename_channels(void *context)
{
    renaming *to = context;
    ka_source *source = &to->self->source;
    ka_array_rename(source->host->array, &source->feed, renamed, to);
    ka_numbers_free(&to->listed);
    free(to);
    return true;
}

static void take_names(ka_dastard *self)
{
    size_t count = self->status.index_count;
    renaming *to = ka_allocate(1, sizeof *to + count * sizeof *to->numbers);
    *to = (renaming){self, {ka_allocate(count, sizeof(uint32_t)), 0}, count};
    for (uint32_t index = 0; index < count; index++) {
        if ((to->numbers[index] = ka_dastard_number_of(self, index)) >= 0)
            to->listed.numbers[to->listed.count++] = (uint32_t)to->numbers[index];
    }
    ka_numbers_tidy(&to->listed);
    ka_inbox_add_call(self->source.host->inbox, rename_channels, to);
    self->names_current = !ka_dastard_is_idle(self); /* an idle one repeats those of its last run */
    self->restarted = false;
    if (self->topics)
        ka_dastard_choose_topics(self);
}

static void take_news(ka_dastard *self, ka_dastard_news news)
{
    const ka_source_host *host = self->source.host;
    int64_t now_ns = ka_steady_ns();
    self->spoke_ns = self->source.awake_ns;
    self->beats |= news == KA_NEWS_ALIVE;
    if (news == KA_NEWS_NAMES)
        take_names(self);
    if (news == KA_NEWS_STATUS && ka_dastard_is_idle(self))
        doubt_names(self);
    if (news == KA_NEWS_NAMES || news == KA_NEWS_STATUS)
        ka_asker_note_answer(&self->asker);
    if (news == KA_NEWS_NAMES || news == KA_NEWS_STATUS || news == KA_NEWS_MAP)
        ka_inbox_add_call(host->inbox, host->rearranged, host->context);
    if (news == KA_NEWS_RESTART) {
        forget_run(self);
        self->restarted = true;
    }
    if (news == KA_NEWS_COUPLING)
        ka_trigger_watch_restart(&self->triggers);
    if (news == KA_NEWS_TRIGGER_RATE)
        ka_trigger_watch_report(&self->triggers, &self->status.triggers, self->labels.joining);
    ka_labels_take(&self->labels, &self->status, news, now_ns);
}

bool ka_dastard_read_status(void *context, void *socket, int64_t end_ns)
{
    ka_dastard *self = context;
    ka_dastard_notice_connections(self);
    zmq_msg_t frames[2];
    for (size_t count; ka_steady_ns() < end_ns && (count = ka_socket_receive(socket, frames, 2));) {
        ka_error error;
        ka_dastard_news news = KA_NEWS_BAD;
        self->status.triggers.heard = self->topics && !self->topics->all ? self->topics->indices : NULL;
        if (count == 2)
            news = ka_dastard_status_read(&self->status, zmq_msg_data(&frames[0]), zmq_msg_size(&frames[0]),
                                          zmq_msg_data(&frames[1]), zmq_msg_size(&frames[1]), &error);
        else
            ka_fail(&error, "a status message of %zu frame%s, not 2", count, count == 1 ? "" : "s");
        ka_frames_close(frames, count, 2);
        if (news == KA_NEWS_BAD)
            ka_source_refuse(&self->source, &error);
        else
            take_news(self, news);
    }
    return true;
}
