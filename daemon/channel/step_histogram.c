#include "channel/step_histogram.h"

#include "channel/varint.h"
#include "proto/base/bytes.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { HINT_AT = 58 };

ka_step_histogram ka_step_histogram_new(const ka_binning *binning, int64_t channel)
{
    return (ka_step_histogram){.snapshot.channel = channel,
                               .gain = NAN,
                               .bins = binning->bins[0],
                               .wide = ka_bins_widened(&binning->bins[0], binning->peak_ev),
                               .counts = ka_allocate(2 * binning->bins[0].bins, sizeof(double))};
}

void ka_step_histogram_free(ka_step_histogram *histogram)
{
    free(histogram->counts);
    histogram->counts = NULL;
}

static void cover(ka_snapshot *snapshot, int64_t start_ns, int64_t end_ns)
{
    if (start_ns && (!snapshot->start_ns || start_ns < snapshot->start_ns))
        snapshot->start_ns = start_ns;
    if (end_ns > snapshot->end_ns)
        snapshot->end_ns = end_ns;
}

void ka_step_histogram_count(void *context, int64_t time_ns, double energy_ev, bool cut)
{
    ka_step_histogram *into = context;
    size_t bin = ka_bin_of(&into->bins, energy_ev), wide_bin = ka_bin_of(&into->wide, energy_ev);
    if (bin != KA_NO_BIN)
        into->counts[bin]++;
    if (wide_bin != KA_NO_BIN)
        into->counts[into->bins.bins + wide_bin]++;
    into->snapshot.conditions.tally.events++;
    into->snapshot.conditions.tally.cut += cut;
    cover(&into->snapshot, time_ns, time_ns);
}

void ka_step_histogram_calibrated(ka_step_histogram *histogram, const ka_calibration *calibration,
                                  double peak_ev)
{
    ka_conditions *conditions = &histogram->snapshot.conditions;
    *conditions = (ka_conditions){.tally = conditions->tally};
    ka_conditions_of_calibration(conditions, calibration, peak_ev);
    histogram->gain =
        (calibration->inverted ? -1 : 1) * ka_calibration_height(calibration, peak_ev) / peak_ev;
}

void ka_step_histogram_pool(ka_step_histogram *into, const ka_step_histogram *other)
{
    ka_conditions *own = &into->snapshot.conditions;
    const ka_conditions *added = &other->snapshot.conditions;
    ka_tally tally = {own->tally.events + added->tally.events, own->tally.cut + added->tally.cut};
    if (!own->tally.events || isnan(own->slope_error)) {
        *own = *added;
        into->snapshot.height = other->snapshot.height;
        into->gain = other->gain;
    }
    own->tally = tally;
    cover(&into->snapshot, other->snapshot.start_ns, other->snapshot.end_ns);
    for (size_t bin = 0; bin < 2 * into->bins.bins; bin++)
        into->counts[bin] += other->counts[bin];
}

const double *ka_step_histogram_view(const ka_step_histogram *histogram, bool wide, ka_snapshot *snapshot)
{
    *snapshot = histogram->snapshot;
    snapshot->conditions.widened = wide;
    if (snapshot->conditions.from_pulses)
        snapshot->conditions.recent = snapshot->conditions.tally;
    return histogram->counts + (wide ? histogram->bins.bins : 0);
}

void ka_step_histogram_encode(const ka_step_histogram *histogram, ka_buffer *out)
{
    const ka_conditions *conditions = &histogram->snapshot.conditions;
    size_t bins = histogram->bins.bins, hint_size = strlen(conditions->hint) + 1;
    unsigned char *bytes = ka_resize(NULL, HINT_AT + hint_size + (2 + 4 * bins) * KA_VARINT_SIZE, 1);
    ka_put_f64(bytes, 0, histogram->bins.low_ev);
    ka_put_f64(bytes, 8, histogram->bins.bin_width_ev);
    ka_put_u32(bytes, 16, (uint32_t)bins);
    bytes[20] = (unsigned char)histogram->snapshot.height;
    bytes[21] = (unsigned char)(conditions->from_pulses | conditions->assumed << 1 |
                                conditions->contested << 2 | conditions->lone << 3);
    ka_put_i64(bytes, 22, histogram->snapshot.start_ns);
    ka_put_i64(bytes, 30, histogram->snapshot.end_ns);
    ka_put_f32(bytes, 38, (float)conditions->slope_error);
    ka_put_f32(bytes, 42, (float)conditions->spread_ev2);
    ka_put_f32(bytes, 46, (float)conditions->drift_ev);
    ka_put_f64(bytes, 50, histogram->gain);
    memcpy(bytes + HINT_AT, conditions->hint, hint_size);
    unsigned char *at = ka_put_varint(bytes + HINT_AT + hint_size, conditions->tally.events);
    at = ka_put_sparse(ka_put_varint(at, conditions->tally.cut), histogram->counts, 2 * bins);
    ka_buffer_add(out, bytes, (size_t)(at - bytes));
    free(bytes);
}

bool ka_step_histogram_decode(ka_step_histogram *histogram, const void *encoded, size_t size)
{
    const unsigned char *bytes = encoded, *end = bytes + size;
    size_t bins = histogram->bins.bins;
    memset(histogram->counts, 0, 2 * bins * sizeof *histogram->counts);
    histogram->snapshot = (ka_snapshot){.channel = histogram->snapshot.channel};
    const unsigned char *at = size > HINT_AT ? memchr(bytes + HINT_AT, 0, size - HINT_AT) : NULL;
    if (!at || at - bytes - HINT_AT >= KA_HINT_SIZE || bytes[20] >= KA_HEIGHT_COUNT ||
        !ka_bins_same(&histogram->bins, &(ka_histogram){ka_get_f64(bytes, 0), ka_get_f64(bytes, 8),
                                                        ka_get_u32(bytes, 16), NULL}))
        return false;
    ka_conditions conditions = {.from_pulses = bytes[21] & 1,
                                .assumed = bytes[21] & 2,
                                .contested = bytes[21] & 4,
                                .lone = bytes[21] & 8,
                                .slope_error = ka_get_f32(bytes, 38),
                                .spread_ev2 = ka_get_f32(bytes, 42),
                                .drift_ev = ka_get_f32(bytes, 46)};
    memcpy(conditions.hint, bytes + HINT_AT, (size_t)(at++ - bytes - HINT_AT));
    if (ka_get_i64(bytes, 22) < 0 || ka_get_i64(bytes, 30) < 0 ||
        !ka_get_varint(&at, end, &conditions.tally.events) ||
        !ka_get_varint(&at, end, &conditions.tally.cut) ||
        !ka_get_sparse(at, end, histogram->counts, 2 * bins)) {
        memset(histogram->counts, 0, 2 * bins * sizeof *histogram->counts);
        return false;
    }
    histogram->snapshot.conditions = conditions;
    histogram->snapshot.height = (ka_height)bytes[20];
    histogram->snapshot.start_ns = ka_get_i64(bytes, 22);
    histogram->snapshot.end_ns = ka_get_i64(bytes, 30);
    histogram->gain = ka_get_f64(bytes, 50);
    return true;
}
