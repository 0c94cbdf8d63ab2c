/* A DASTARD: pulse summaries or whole records on one port, and on another the status that says which
 * channel is which. */
#include "base/now.h"
#include "proto/dastard/address.h"
#include "proto/dastard/record.h"
#include "proto/dastard/status.h"
#include "proto/dastard/summary.h"
#include "source/dastard_labels.h"
#include "source/dastard_triggers.h"
#include "source/record_queue.h"
#include "source/record_topics.h"
#include "source/rpc.h"
#include "source/source.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* DASTARD drops what is past 100 messages, so the waiting has to be done on this side. */
enum { QUEUE_SUMMARIES = 400000, QUEUE_RECORDS = 20000, QUEUE_STATUS = 1000, CHUNK_EVENTS = 64 };

#define NAMES_WAIT_NS KA_SECOND_NS
#define DEAD_AFTER_NS (7 * KA_SECOND_NS) /* three of its ALIVE messages */

typedef struct {
    ka_source source;
    ka_dastard_address address;
    ka_subscription status_subscription;
    ka_dastard_status status;
    ka_asker asker;
    ka_labels labels;
    ka_trigger_watch triggers;
    uint64_t connections, status_connections; /* when they were last looked at */
    bool status_connected;                    /* likewise */
    bool names_current;                       /* they have come since the last connection, restart or stop */
    bool restarted;                           /* it has said so, and has sent no names since */
    int64_t waiting_ns;                       /* since when summaries wait for names, by the steady clock */
    bool beats;                               /* it has sent ALIVE on this connection */
    int64_t spoke_ns;                         /* the source's `awake_ns` at its last status message */
    bool lacks_projectors;
    ka_record_queue *records; /* NULL if it takes summaries */
    ka_record_topics *topics;
    int64_t index_topics_at_ns; /* when to choose them by index, for want of names; 0 for never */
} dastard;

static bool is_idle(const dastard *self)
{
    return self->status.has_running && !self->status.running;
}

static bool is_frozen(const dastard *self)
{
    return self->beats && self->source.awake_ns - self->spoke_ns > DEAD_AFTER_NS;
}

static bool is_present(const ka_source *source)
{
    return ((const dastard *)source)->status_subscription.connected;
}

/* Its next pulses may be of other channels. */
static void doubt_names(dastard *self)
{
    self->names_current = false;
    self->waiting_ns = 0;
    ka_trigger_watch_restart(&self->triggers);
}

/* What it said of its run ended with the process or the connection. */
static void forget_run(dastard *self)
{
    self->status.has_running = false;
    ka_triggers_free(&self->status.triggers);
    doubt_names(self);
}

static void notice_connections(dastard *self)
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

/* -1 for a channel that is no detector, or not listed. */
static int64_t number_of(const dastard *self, uint32_t index)
{
    const ka_dastard_status *status = &self->status;
    int64_t number = !status->numbers ? index : index < status->index_count ? status->numbers[index] : -1;
    return number < 0 || number + self->address.offset > UINT32_MAX ? -1 : number + self->address.offset;
}

static float narrow(double value)
{
    return fabs(value) <= FLT_MAX ? (float)value : NAN;
}

/* Returns false if it gives no event for the array. */
static bool to_event(dastard *self, zmq_msg_t *frames, size_t count, ka_event *event, ka_height *height)
{
    ka_source *source = &self->source;
    ka_summary summary;
    ka_error error;
    if (count != 2)
        ka_fail(&error, "a summary of %zu frame%s, not 2", count, count == 1 ? "" : "s");
    if (count != 2 || !ka_summary_decode(&summary, zmq_msg_data(&frames[0]), zmq_msg_size(&frames[0]),
                                         zmq_msg_data(&frames[1]), zmq_msg_size(&frames[1]), &error)) {
        ka_source_refuse(source, &error);
        return false;
    }
    ka_trigger_watch_count(&self->triggers, summary.time_ns);
    int64_t number = number_of(self, summary.index);
    if (number < 0 || ka_triggers_is_noise_run(&self->status.triggers, summary.index) ||
        ka_trigger_watch_is_secondary(&self->triggers, &self->status.triggers, summary.index, summary.frame,
                                      summary.time_ns, summary.pulse_rms)) {
        source->feed.fates[number < 0 ? KA_FATE_NOT_DETECTOR : KA_FATE_NOT_PHOTON]++;
        ka_source_heard(source, 1);
        return false;
    }
    ka_height wanted = source->host->settings->height;
    *height = wanted != KA_HEIGHT_AUTO ? wanted : summary.filtered ? KA_HEIGHT_FILTERED : KA_HEIGHT_RMS;
    self->lacks_projectors = *height == KA_HEIGHT_FILTERED && !summary.filtered;
    *event =
        (ka_event){.time_ns = summary.time_ns,
                   .channel = (uint32_t)number,
                   .kind = KA_PULSE_HEIGHTS,
                   .value = *height == KA_HEIGHT_FILTERED ? narrow(summary.filt_value) : summary.pulse_rms,
                   .baseline = summary.pretrig_mean,
                   .residual = summary.filtered || summary.residual != 0 ? summary.residual : NAN,
                   .phase = narrow(summary.phase)};
    return true;
}

/* Whether its pulses may be read, or must wait for the names of their channels. */
static bool may_read(dastard *self)
{
    notice_connections(self);
    if (!self->names_current) {
        /* Pulses show that its start is over, so a call can do no harm. */
        if (self->restarted)
            ka_asker_begin(&self->asker, ka_steady_ns());
        self->restarted = false;
        if (!self->waiting_ns)
            self->waiting_ns = ka_steady_ns();
        if (ka_steady_ns() - self->waiting_ns < NAMES_WAIT_NS / (self->status_subscription.connected ? 1 : 4))
            return false;
    }
    self->source.feed.by_index = !self->status.numbers;
    return true;
}

static void note_drained(dastard *self)
{
    ka_trigger_watch_settle(&self->triggers);
    if (is_idle(self))
        self->waiting_ns = 0; /* those were the last of a run */
}

static bool read_summaries(void *context, void *socket, int64_t end_ns)
{
    dastard *self = context;
    ka_source *source = &self->source;
    if (!may_read(self))
        return false;
    size_t count = 1;
    do {
        ka_event events[CHUNK_EVENTS];
        ka_height heights[CHUNK_EVENTS];
        size_t taken = 0;
        zmq_msg_t frames[2];
        for (size_t i = 0; i < CHUNK_EVENTS && (count = ka_socket_receive(socket, frames, 2)); i++) {
            taken += to_event(self, frames, count, &events[taken], &heights[taken]);
            ka_frames_close(frames, count, 2);
        }
        int64_t wall_ns = ka_wall_ns();
        for (size_t first = 0, end = 0; first < taken; first = end) {
            while (end < taken && heights[end] == heights[first])
                end++;
            ka_array_ingest(source->host->array, &source->feed, events + first, end - first, heights[first],
                            wall_ns);
        }
        ka_source_heard(source, taken);
    } while (count && ka_steady_ns() < end_ns);
    if (!count)
        note_drained(self);
    return true;
}

/* The records of a noise run go on, since they teach the filter its noise. */
static void take_record(dastard *self, zmq_msg_t *frames, size_t count)
{
    ka_source *source = &self->source;
    ka_dastard_record decoded;
    ka_error error;
    if (count != 2)
        ka_fail(&error, "a record of %zu frame%s, not 2", count, count == 1 ? "" : "s");
    if (count != 2 || !ka_dastard_record_decode(&decoded, zmq_msg_data(&frames[0]), zmq_msg_size(&frames[0]),
                                                zmq_msg_data(&frames[1]), zmq_msg_size(&frames[1]), &error)) {
        ka_source_refuse(source, &error);
        return;
    }
    const ka_pulse_record *record = &decoded.record;
    ka_trigger_watch_count(&self->triggers, record->time_ns);
    ka_source_heard(source, 1);
    int64_t number = number_of(self, decoded.index);
    if (number < 0)
        source->feed.fates[KA_FATE_NOT_DETECTOR]++;
    else if (self->status.triggers.link_count &&
             ka_trigger_watch_is_secondary(&self->triggers, &self->status.triggers, decoded.index,
                                           (int64_t)decoded.frame, record->time_ns,
                                           ka_record_summarise(record).pulse_rms))
        source->feed.fates[KA_FATE_NOT_PHOTON]++;
    else
        ka_record_queue_add(self->records, (uint32_t)number, record);
}

static bool read_records(void *context, void *socket, int64_t end_ns)
{
    dastard *self = context;
    if (!may_read(self) || ka_record_queue_is_busy(self->records))
        return false;
    size_t count;
    do {
        zmq_msg_t frames[2];
        if ((count = ka_socket_receive(socket, frames, 2)))
            take_record(self, frames, count);
        ka_frames_close(frames, count, 2);
    } while (count && ka_steady_ns() < end_ns && !ka_record_queue_is_busy(self->records));
    ka_record_queue_send(self->records);
    if (!count)
        note_drained(self);
    return true;
}

static bool is_in_share(const void *context, uint32_t index)
{
    const dastard *self = context;
    int64_t number = number_of(self, index);
    return number >= 0 && ka_array_in_share(self->source.host->array, (uint32_t)number);
}

static void choose_topics(dastard *self)
{
    bool all = !self->source.host->array->limits.in_share;
    for (uint32_t index = 0; index < self->status.index_count; index++)
        all &= number_of(self, index) >= 0;
    ka_record_topics_choose(self->topics, self->source.subscription.socket, all ? NULL : is_in_share, self);
    self->index_topics_at_ns = 0;
}

/* A share goes by name, so no records are asked for until the names have come or have had their time. */
static void tick_records(dastard *self, int64_t now_ns)
{
    if (self->index_topics_at_ns && !self->source.subscription.connected)
        self->index_topics_at_ns = now_ns + NAMES_WAIT_NS;
    if (self->index_topics_at_ns && now_ns > self->index_topics_at_ns)
        choose_topics(self);
    ka_record_queue_tick(self->records);
}

typedef struct {
    const dastard *self;
    ka_numbers listed;
} renaming;

/* Channels that went by index take their numbers, and those that are no longer listed go. */
static int64_t renamed(void *context, const ka_channel *channel)
{
    const renaming *to = context;
    if (channel->by_index)
        return number_of(to->self, channel->number - to->self->address.offset);
    return ka_numbers_has(&to->listed, channel->number) ? (int64_t)channel->number : -1;
}

static void take_names(dastard *self)
{
    renaming to = {self, {ka_allocate(self->status.index_count, sizeof(uint32_t)), 0}};
    for (uint32_t index = 0; index < self->status.index_count; index++) {
        if (number_of(self, index) >= 0)
            to.listed.numbers[to.listed.count++] = (uint32_t)number_of(self, index);
    }
    ka_numbers_tidy(&to.listed);
    ka_array_rename(self->source.host->array, &self->source.feed, renamed, &to);
    ka_numbers_free(&to.listed);
    self->source.feed.by_index = false;
    self->names_current = !is_idle(self); /* an idle one repeats those of its last run */
    self->restarted = false;
    if (self->records)
        choose_topics(self);
}

static void announce_label(void *context, const char *label, int64_t time_ns)
{
    ka_source *source = context;
    source->host->labelled(source->host->context, source, label, time_ns);
}

static void take_news(dastard *self, ka_dastard_news news)
{
    const ka_source_host *host = self->source.host;
    int64_t now_ns = ka_steady_ns();
    self->spoke_ns = self->source.awake_ns;
    self->beats |= news == KA_NEWS_ALIVE;
    if (news == KA_NEWS_NAMES)
        take_names(self);
    if (news == KA_NEWS_STATUS && is_idle(self))
        doubt_names(self);
    if (news == KA_NEWS_NAMES || news == KA_NEWS_STATUS)
        ka_asker_note_answer(&self->asker);
    if (news == KA_NEWS_NAMES || news == KA_NEWS_STATUS || news == KA_NEWS_MAP)
        host->rearranged(host->context);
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

static bool read_status(void *context, void *socket, int64_t end_ns)
{
    dastard *self = context;
    notice_connections(self);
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

static void tick(ka_source *source)
{
    dastard *self = (dastard *)source;
    int64_t now_ns = ka_steady_ns();
    ka_subscription_tick(&self->status_subscription);
    notice_connections(self);
    const char *found = self->status_subscription.address;
    ka_asker_tick(&self->asker, source->host->loop, *found ? found : self->address.host,
                  self->address.base_port, now_ns);
    ka_labels_tick(&self->labels, ka_asker_awaits_reply(&self->asker), now_ns);
    if (self->records)
        tick_records(self, now_ns);
    bool held = self->waiting_ns && source->feed.heard_ns < self->waiting_ns;
    if (!held && now_ns - source->feed.heard_ns > KA_SECOND_NS / 5)
        ka_trigger_watch_settle(&self->triggers);
}

static void place(const ka_source *source, int32_t *columns)
{
    const dastard *self = (const dastard *)source;
    const ka_dastard_status *status = &self->status;
    for (size_t index = 0, detector = 0, group = 0; index < status->index_count; index++) {
        int64_t own = status->numbers[index], number = number_of(self, (uint32_t)index);
        if (own < 0)
            continue;
        const ka_dastard_pixel *pixel = detector < status->pixel_count ? &status->pixels[detector] : NULL;
        detector++;
        ka_channel *channel = number < 0 ? NULL : ka_array_find(source->host->array, (uint32_t)number);
        if (!channel || channel->feed != &source->feed)
            continue;
        ka_place found = channel->place;
        /* An offset is there to give two instruments one numbering, which a map of both goes by. */
        found.pixel = self->address.offset ? 0 : (uint32_t)detector;
        if (pixel) {
            found.x = pixel->x;
            found.y = pixel->y;
            snprintf(found.name, sizeof found.name, "%s", pixel->name);
        }
        /* Neighbours share a group, so the search goes on from the last. */
        for (size_t tried = 0; tried < status->group_count;
             tried++, group = (group + 1) % status->group_count) {
            int64_t row = own - status->groups[group].first;
            if (row >= 0 && row < status->groups[group].count) {
                found.column = *columns + (int32_t)group;
                found.row = (int32_t)row;
                break;
            }
        }
        ka_channel_set_place(channel, &found);
    }
    *columns += (int32_t)status->group_count;
}

static const char *note(const dastard *self)
{
    if (is_frozen(self))
        return "DASTARD is connected, but has stopped saying that it is alive";
    if (is_idle(self))
        return "DASTARD is idle: its data source is not running";
    if (self->lacks_projectors)
        return "height is filt_value, but pulses come without projectors";
    if (self->source.events && !self->status.numbers)
        return "DASTARD's status is out of reach, so channels go by index, error channels among them";
    if (self->source.events && self->source.subscription.connected && !self->names_current)
        return "DASTARD has not sent its channel names since it reconnected; the earlier ones are in use";
    if (ka_trigger_watch_has_excess(&self->triggers))
        return "more records arrive than DASTARD's triggers explain, so the loss cannot be known";
    return NULL;
}

static void write_status(const ka_source *source, ka_buffer *out)
{
    const dastard *self = (const dastard *)source;
    const ka_dastard_status *status = &self->status;
    ka_json_string(out, "numbering", status->numbers ? "names" : "index");
    ka_json_string(out, "note", note(self));
    ka_json_string(out, "state_label", ka_labels_present(&self->labels));
    if (status->has_running && !is_frozen(self))
        ka_json_bool(out, "running", status->running);
    else
        ka_json_string(out, "running", NULL);
    ka_json_rounded(out, "trigger_loss", is_frozen(self) ? NAN : ka_trigger_watch_loss(&self->triggers), 4);
    if (self->records)
        ka_record_queue_write(self->records, out);
}

static void save(const ka_source *source, ka_buffer *out)
{
    ka_labels_save(&((const dastard *)source)->labels, out);
}

static void restore(ka_source *source, const void *bytes, size_t size)
{
    ka_labels_restore(&((dastard *)source)->labels, bytes, size);
}

static void close_dastard(ka_source *source)
{
    dastard *self = (dastard *)source;
    ka_asker_stop(&self->asker);
    ka_subscription_close(&self->status_subscription);
    ka_trigger_watch_free(&self->triggers);
    ka_dastard_status_free(&self->status);
    ka_record_queue_destroy(self->records);
    free(self->topics);
    free(self);
}

static bool check_address(const char *address, ka_error *error)
{
    return ka_dastard_address_parse(&(ka_dastard_address){0}, address, error);
}

static bool open_pulses(dastard *self, const char *endpoint, ka_error *error)
{
    const ka_source_host *host = self->source.host;
    ka_subscription *subscription = &self->source.subscription;
    if (!host->records)
        return ka_subscription_open(subscription, host->pump, endpoint, QUEUE_SUMMARIES, read_summaries, self,
                                    error);
    self->records = ka_record_queue_new(&self->source);
    self->topics = ka_allocate(1, sizeof *self->topics);
    self->index_topics_at_ns = ka_steady_ns() + NAMES_WAIT_NS;
    if (!ka_subscription_open_bare(subscription, host->pump, endpoint, QUEUE_RECORDS, read_records, self,
                                   error))
        return false;
    if (!host->array->limits.in_share)
        choose_topics(self);
    return true;
}

extern const ka_source_kind ka_dastard_source;

static ka_source *open_dastard(const ka_source_host *host, const char *address, ka_error *error)
{
    ka_dastard_address at;
    if (!ka_dastard_address_parse(&at, address, error))
        return NULL;
    dastard *self = ka_allocate(1, sizeof *self);
    self->source = (ka_source){.kind = &ka_dastard_source, .host = host, .feed.exclusive = true};
    self->address = at;
    self->labels = (ka_labels){.announce = announce_label, .context = &self->source};
    char name[sizeof at.host + 2], status[sizeof name + 16], pulses[sizeof status];
    snprintf(name, sizeof name, strchr(at.host, ':') ? "[%s]" : "%s", at.host);
    snprintf(self->source.name, sizeof self->source.name, "%s:%u", name, at.base_port);
    snprintf(status, sizeof status, "tcp://%s:%u", name, at.base_port + KA_DASTARD_STATUS);
    snprintf(pulses, sizeof pulses, "tcp://%s:%u", name,
             at.base_port + (host->records ? KA_DASTARD_RECORDS : KA_DASTARD_SUMMARIES));
    if (ka_subscription_open(&self->status_subscription, host->pump, status, QUEUE_STATUS, read_status, self,
                             error) &&
        open_pulses(self, pulses, error))
        return &self->source;
    close_dastard(&self->source);
    return NULL;
}

const ka_source_kind ka_dastard_source = {
    .name = "dastard",
    .title = "DASTARD at ",
    .flag = "dastard",
    .value = "HOST[:BASE]",
    .help = "a DASTARD; repeatable; +N after it adds N to its channels (base port 5500)",
    .has_records = true,
    .check = check_address,
    .open = open_dastard,
    .close = close_dastard,
    .tick = tick,
    .save = save,
    .restore = restore,
    .is_present = is_present,
    .place = place,
    .write = write_status};
