/* A DASTARD: pulse summaries or whole records on one port, and on another the status that says which
 * channel is which. */
#include "proto/dastard/record.h"
#include "proto/dastard/summary.h"
#include "source/dastard_link.h"
#include "source/dastard_pulses.h"
#include "source/record_batch.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* DASTARD drops what is past 100 messages, so the waiting has to be done on this side. */
enum { QUEUE_SUMMARIES = 400000, QUEUE_RECORDS = 20000, QUEUE_STATUS = 1000 };

/* In a tick. At this rate its 100 messages last 4 ms, which is as long as a thread may wait for its turn. */
enum { FAST_EVENTS = 5000 };

/* While its socket is never empty, its loss is judged this often. */
#define BEHIND_NS (10 * KA_SECOND_NS)
#define DEAD_AFTER_NS (7 * KA_SECOND_NS) /* three of its ALIVE messages */

static bool is_frozen(const ka_dastard *self)
{
    return self->beats && self->source.awake_ns - self->spoke_ns > DEAD_AFTER_NS;
}

static bool is_present(const ka_source *source)
{
    return ((const ka_dastard *)source)->status_subscription.connected;
}

/* A share goes by name, so no records are asked for until the names have come or have had their time. */
static void tick_records(ka_dastard *self, int64_t now_ns)
{
    if (self->index_topics_at_ns && !self->source.subscription.connected)
        self->index_topics_at_ns = now_ns + KA_NAMES_WAIT_NS;
    if (self->index_topics_at_ns && now_ns > self->index_topics_at_ns)
        ka_dastard_choose_topics(self);
}

static void announce_label(void *context, const char *label, int64_t time_ns)
{
    ka_source *source = context;
    source->host->labelled(source->host->context, source, label, time_ns);
}

static void tick(ka_source *source)
{
    ka_dastard *self = (ka_dastard *)source;
    int64_t now_ns = ka_steady_ns();
    ka_subscription_tick(&self->status_subscription);
    ka_dastard_notice_connections(self);
    const char *found = self->status_subscription.address;
    ka_asker_tick(&self->asker, source->host->loop, *found ? found : self->address.host,
                  self->address.base_port, now_ns);
    ka_labels_tick(&self->labels, ka_asker_awaits_reply(&self->asker), now_ns);
    if (self->topics)
        tick_records(self, now_ns);
    bool idle = source->events == self->ticked_events;
    self->fast = !self->topics && source->events - self->ticked_events > FAST_EVENTS;
    self->ticked_events = source->events;
    bool awaits_names = self->waiting_ns && now_ns - self->waiting_ns < 2 * KA_NAMES_WAIT_NS;
    if (idle && !source->waiting_bytes && !awaits_names) {
        self->drained_ns = now_ns;
        ka_trigger_watch_settle(&self->triggers);
    } else if (now_ns - self->drained_ns > BEHIND_NS) {
        self->drained_ns = now_ns;
        ka_trigger_watch_settle_behind(&self->triggers);
    }
}

static void place(const ka_source *source, int32_t *columns)
{
    const ka_dastard *self = (const ka_dastard *)source;
    const ka_dastard_status *status = &self->status;
    for (size_t index = 0, detector = 0, group = 0; index < status->index_count; index++) {
        int64_t own = status->numbers[index], number = ka_dastard_number_of(self, (uint32_t)index);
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

static const char *note(const ka_dastard *self)
{
    if (is_frozen(self))
        return "DASTARD is connected, but has stopped saying that it is alive";
    if (ka_dastard_is_idle(self))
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
    const ka_dastard *self = (const ka_dastard *)source;
    const ka_dastard_status *status = &self->status;
    ka_json_string(out, "numbering", status->numbers ? "names" : "index");
    ka_json_string(out, "note", note(self));
    ka_json_string(out, "state_label", ka_labels_present(&self->labels));
    if (status->has_running && !is_frozen(self))
        ka_json_bool(out, "running", status->running);
    else
        ka_json_string(out, "running", NULL);
    ka_json_rounded(out, "trigger_loss", is_frozen(self) ? NAN : ka_trigger_watch_loss(&self->triggers), 4);
    if (self->topics)
        ka_source_write_records(source, out);
}

static void save(const ka_source *source, ka_buffer *out)
{
    ka_labels_save(&((const ka_dastard *)source)->labels, out);
}

static void restore(ka_source *source, const void *bytes, size_t size)
{
    ka_labels_restore(&((ka_dastard *)source)->labels, bytes, size);
}

static void close_dastard(ka_source *source)
{
    ka_dastard *self = (ka_dastard *)source;
    ka_asker_stop(&self->asker);
    ka_subscription_close(&self->status_subscription);
    ka_trigger_watch_free(&self->triggers);
    ka_dastard_status_free(&self->status);
    free(self->topics);
    free(self);
}

static bool check_address(const char *address, ka_error *error)
{
    return ka_dastard_address_parse(&(ka_dastard_address){0}, address, error);
}

static bool open_pulses(ka_dastard *self, const char *endpoint, ka_error *error)
{
    const ka_source_host *host = self->source.host;
    ka_subscription *subscription = &self->source.subscription;
    if (!host->records)
        return ka_subscription_open(subscription, host->pump, endpoint, QUEUE_SUMMARIES,
                                    ka_dastard_read_summaries, self, error);
    self->topics = ka_allocate(1, sizeof *self->topics);
    self->index_topics_at_ns = ka_steady_ns() + KA_NAMES_WAIT_NS;
    if (!ka_subscription_open_bare(subscription, host->pump, endpoint, QUEUE_RECORDS, ka_dastard_read_records,
                                   self, error))
        return false;
    if (!host->array->limits.in_share)
        ka_dastard_choose_topics(self);
    return true;
}

extern const ka_source_kind ka_dastard_source;

static ka_source *open_dastard(const ka_source_host *host, const char *address, ka_error *error)
{
    ka_dastard_address at;
    if (!ka_dastard_address_parse(&at, address, error))
        return NULL;
    ka_dastard *self = ka_allocate(1, sizeof *self);
    self->source = (ka_source){.kind = &ka_dastard_source, .host = host, .feed.exclusive = true};
    self->address = at;
    self->drained_ns = ka_steady_ns();
    self->labels = (ka_labels){.announce = announce_label, .context = &self->source};
    char name[sizeof at.host + 2], status[sizeof name + 16], pulses[sizeof status];
    snprintf(name, sizeof name, strchr(at.host, ':') ? "[%s]" : "%s", at.host);
    snprintf(self->source.name, sizeof self->source.name, "%s:%u", name, at.base_port);
    snprintf(status, sizeof status, "tcp://%s:%u", name, at.base_port + KA_DASTARD_STATUS);
    snprintf(pulses, sizeof pulses, "tcp://%s:%u", name,
             at.base_port + (host->records ? KA_DASTARD_RECORDS : KA_DASTARD_SUMMARIES));
    if (ka_subscription_open(&self->status_subscription, host->pump, status, QUEUE_STATUS,
                             ka_dastard_read_status, self, error) &&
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
