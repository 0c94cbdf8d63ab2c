#include "source/dastard_pulses.h"

#include "proto/dastard/record.h"
#include "proto/dastard/summary.h"
#include "source/dastard_link.h"

#include <float.h>
#include <math.h>

enum { CHUNK_EVENTS = 64 };
/* A fast stream is read this often. Waking for each few summaries would cost more than counting them. */
enum { REST_MS = 4 };

static float narrow(double value)
{
    return fabs(value) <= FLT_MAX ? (float)value : NAN;
}

/* Returns false if it gives no event for the array. */
static bool to_event(ka_dastard *self, zmq_msg_t *frames, size_t count, ka_event *event, ka_height *height)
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
    int64_t number = ka_dastard_number_of(self, summary.index);
    if (number < 0 || ka_triggers_is_noise_run(&self->status.triggers, summary.index) ||
        ka_trigger_watch_is_secondary(&self->triggers, &self->status.triggers, summary.index, summary.frame,
                                      summary.time_ns, summary.pulse_rms)) {
        ka_source_pass_over(source, number < 0 ? KA_FATE_NOT_DETECTOR : KA_FATE_NOT_PHOTON);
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

bool ka_dastard_read_summaries(void *context, void *socket, int64_t end_ns)
{
    ka_dastard *self = context;
    ka_source *source = &self->source;
    if (ka_steady_ns() < self->read_at_ns) {
        ka_pump_wake_in(source->host->pump, REST_MS);
        return false;
    }
    if (!ka_dastard_may_read(self))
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
            ka_inbox_add_events(source, events + first, end - first, heights[first], wall_ns);
        }
    } while (count && ka_steady_ns() < end_ns && ka_source_may_read(source));
    if (count)
        return true;
    ka_dastard_note_drained(self);
    self->read_at_ns = self->fast ? ka_steady_ns() + (REST_MS - 1) * (KA_SECOND_NS / 1000) : 0;
    return true;
}

/* The records of a noise run go on, since they teach the filter its noise. */
static void take_record(ka_dastard *self, zmq_msg_t *frames, size_t count)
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
    int64_t number = ka_dastard_number_of(self, decoded.index);
    if (number < 0)
        ka_source_pass_over(source, KA_FATE_NOT_DETECTOR);
    else if (self->status.triggers.link_count &&
             ka_trigger_watch_is_secondary(&self->triggers, &self->status.triggers, decoded.index,
                                           (int64_t)decoded.frame, record->time_ns,
                                           ka_record_summarise(record).pulse_rms))
        ka_source_pass_over(source, KA_FATE_NOT_PHOTON);
    else
        ka_inbox_add_record(source, (uint32_t)number, record, ka_wall_ns());
}

bool ka_dastard_read_records(void *context, void *socket, int64_t end_ns)
{
    ka_dastard *self = context;
    if (!ka_dastard_may_read(self))
        return false;
    size_t count;
    do {
        zmq_msg_t frames[2];
        if ((count = ka_socket_receive(socket, frames, 2)))
            take_record(self, frames, count);
        ka_frames_close(frames, count, 2);
    } while (count && ka_steady_ns() < end_ns && !ka_source_must_wait(&self->source));
    if (!count)
        ka_dastard_note_drained(self);
    return true;
}
