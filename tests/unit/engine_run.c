#include "engine_run.h"

#define KBETA_SHARE 0.12
#define POWER 0.9
#define WANDER_PERIOD_S 700.0

enum { HEIGHT = 8000, BASELINE = 20000 };

static void send_photon(run *self, uint32_t channel, ka_buffer *events)
{
    const pixel *own = &self->pixels[channel];
    ka_random *random = &self->random;
    const ka_line *line = ka_line_find(ka_random_uniform(random) < KBETA_SHARE ? "MnKBeta" : "MnKAlpha");
    double energy_ev = fmin(fmax(ka_line_draw(line, self->maker ? 0 : own->fwhm_ev, random), 1000), 9000);
    double gain = own->gain * (1 + own->wander * sin(2 * M_PI * own->next_s / WANDER_PERIOD_S + channel));
    double height = HEIGHT * gain * pow(energy_ev / 5898.8, POWER);
    ka_event event = {.time_ns = T0 + (int64_t)(own->next_s * 1e9), .channel = channel};
    self->sent++;
    if (self->maker) {
        ka_sim_pulse pulse = {.baseline = BASELINE,
                              .height = height,
                              .arrival = ka_random_uniform(random) - 0.5,
                              .energy_ratio = energy_ev / 5898.8,
                              .slowness = own->gain * own->gain,
                              .line_height = HEIGHT * own->gain,
                              .power = POWER,
                              .relative_sigma = own->fwhm_ev / 2.355 / 5898.8};
        ka_pulse_record record = ka_record_maker_draw(self->maker, &pulse, random);
        record.time_ns = event.time_ns;
        rig_send_record(self->rig, channel, &record);
        return;
    }
    event.kind = own->gain > 0 ? KA_PULSE_HEIGHTS : KA_ENERGIES;
    event.value = (float)(own->gain > 0 ? height : energy_ev);
    event.baseline = (float)(BASELINE + ka_random_normal(random));
    event.residual = (float)(10 + 0.3 * ka_random_normal(random));
    event.phase = NAN;
    ka_buffer_add(events, &event, sizeof event);
}

static void draw_next(run *self, pixel *own, double from_s)
{
    own->next_s = own->rate_hz > 0 ? from_s + ka_random_exponential(&self->random) / own->rate_hz : INFINITY;
}

void run_for(run *self, double seconds)
{
    ka_buffer events = {0};
    for (size_t i = 0; i < self->count; i++)
        draw_next(self, &self->pixels[i], self->time_s);
    self->time_s += seconds;
    for (;;) {
        pixel *first = self->pixels;
        for (size_t i = 1; i < self->count; i++)
            first = self->pixels[i].next_s < first->next_s ? &self->pixels[i] : first;
        if (first->next_s >= self->time_s)
            break;
        send_photon(self, (uint32_t)(first - self->pixels), &events);
        draw_next(self, first, first->next_s);
    }
    rig_send(self->rig, (const ka_event *)(void *)events.data, events.size / sizeof(ka_event));
    ka_buffer_free(&events);
}
