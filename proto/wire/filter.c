#include "proto/wire/filter.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

void ka_record_counts_write(ka_buffer *out, const ka_stream_state *state)
{
    ka_json_open(out, "records", '{');
    for (ka_record_kind kind = 0; kind < KA_RECORD_KINDS; kind++)
        ka_json_integer(out, ka_record_kind_name(kind), (int64_t)state->kinds[kind]);
    ka_json_integer(out, "held", (int64_t)state->held);
    ka_json_close(out, '}');
}

static void write_row(ka_buffer *out, const char *key, const ka_filter *filter, size_t row)
{
    ka_json_open(out, key, '[');
    for (size_t i = 0; i < filter->form.samples; i++)
        ka_json_rounded(out, NULL, ka_filter_row(filter, row)[i], 7);
    ka_json_close(out, ']');
}

/* 50 or 60, if a line is a low harmonic of that and the spectrum is fine enough to tell; else 0. */
static int mains_of(double frequency_hz, double step_hz)
{
    enum { HARMONICS = 9, FINEST_HZ = 5 };
    int found = 0;
    for (int hertz = 50; hertz <= 60 && step_hz <= FINEST_HZ; hertz += 10)
        if (frequency_hz < (HARMONICS + 0.5) * hertz && fabs(remainder(frequency_hz, hertz)) < step_hz / 2)
            found = hertz;
    return found;
}

static void write_line(ka_buffer *out, ka_noise_line line, int mains_hz)
{
    char name[48];
    if (mains_hz)
        snprintf(name, sizeof name, "%d Hz mains pick-up", mains_hz);
    else
        snprintf(name, sizeof name, "%.3g %s line", line.frequency_hz / (line.frequency_hz < 999 ? 1 : 1000),
                 line.frequency_hz < 999 ? "Hz" : "kHz");
    ka_json_open(out, NULL, '{');
    ka_json_string(out, "name", name);
    ka_json_rounded(out, "frequency_hz", line.frequency_hz, 5);
    ka_json_rounded(out, "rms", line.rms, 3);
    ka_json_close(out, '}');
}

static void write_noise(ka_buffer *out, const ka_filter *filter)
{
    size_t last = filter->form.samples / 2;
    double step_hz = 1 / ((double)filter->form.samples * filter->form.period_s);
    double *density = ka_allocate(last + 1, sizeof *density);
    ka_noise_spectrum(&filter->noise, &filter->form, density);
    ka_json_open(out, "frequency_hz", '[');
    for (size_t i = 1; i <= last; i++)
        ka_json_rounded(out, NULL, (double)i * step_hz, 7);
    ka_json_close(out, ']');
    ka_json_open(out, "noise_psd", '[');
    for (size_t i = 1; i <= last; i++)
        ka_json_rounded(out, NULL, density[i], 5);
    ka_json_close(out, ']');

    ka_noise_line lines[KA_MAX_NOISE_LINES];
    size_t count = ka_noise_lines(density, &filter->form, lines);
    bool mains_apart = filter->mains.rms > 0;
    ka_json_open(out, "noise_lines", '[');
    for (size_t i = 0; i < count; i++)
        mains_apart &= fabs(lines[i].frequency_hz - filter->mains.frequency_hz) > step_hz;
    if (mains_apart)
        write_line(out, filter->mains, (int)fmin(fmax(filter->mains.frequency_hz, 50), 60));
    for (size_t i = 0; i < count; i++)
        write_line(out, lines[i], mains_of(lines[i].frequency_hz, step_hz));
    ka_json_close(out, ']');
    free(density);
}

void ka_filter_write(ka_buffer *out, const ka_filter *filter)
{
    static const char *const keys[] = {"samples",      "presamples",   "sample_period_s", "average_pulse",
                                       "weights",      "frequency_hz", "noise_psd",       "noise_lines",
                                       "height_noise", "learned_from"};
    static const char *const origins[] = {[KA_NOISE_OF_RESIDUALS] = "residuals",
                                          [KA_NOISE_OF_EMPTY_RECORDS] = "empty_records",
                                          [KA_NOISE_OF_NOISE_RUN] = "noise_run"};
    for (size_t i = 0; !filter && i < sizeof keys / sizeof *keys; i++)
        ka_json_string(out, keys[i], NULL);
    if (!filter)
        return;
    ka_json_integer(out, "samples", filter->form.samples);
    ka_json_integer(out, "presamples", filter->form.presamples);
    ka_json_rounded(out, "sample_period_s", filter->form.period_s, 7);
    write_row(out, "average_pulse", filter, KA_ROW_AVERAGE);
    write_row(out, "weights", filter, KA_ROW_HEIGHT);
    write_noise(out, filter);
    ka_json_rounded(out, "height_noise", filter->height_noise, 5);
    ka_json_open(out, "learned_from", '{');
    ka_json_time(out, "start_time", filter->first_ns);
    ka_json_time(out, "end_time", filter->last_ns);
    ka_json_integer(out, "pulses", filter->pulse_records);
    ka_json_rounded(out, "height", filter->line_height, 7);
    ka_json_string(out, "noise", origins[filter->noise_origin]);
    ka_json_integer(out, "noise_records", filter->noise_records);
    ka_json_integer(out, "noise_order", (int64_t)filter->noise.order);
    ka_json_close(out, '}');
}
