#include "engine/summary.h"

#include "channel/results.h"
#include "measure/quantile.h"

#include <math.h>
#include <stdlib.h>

typedef struct {
    double fwhm_ev, rate_hz; /* NaN if unknown */
    int32_t column, row;
    ka_status status;
} member_result;

static int by_column(const void *a, const void *b)
{
    int32_t left = ((const member_result *)a)->column, right = ((const member_result *)b)->column;
    return (left > right) - (left < right);
}

/* The quartiles of the members that have a FWHM. */
static void find_quartiles(const member_result *members, size_t count, double quartiles[3])
{
    double *widths = ka_resize(NULL, count, sizeof *widths);
    size_t known = 0;
    for (size_t i = 0; i < count; i++) {
        if (!isnan(members[i].fwhm_ev))
            widths[known++] = members[i].fwhm_ev;
    }
    ka_quantiles(widths, known, (const double[]){0.25, 0.5, 0.75}, quartiles, 3);
    free(widths);
}

static size_t count_status(const member_result *members, size_t count, ka_status status)
{
    size_t found = 0;
    for (size_t i = 0; i < count; i++)
        found += members[i].status == status;
    return found;
}

static double yield(const member_result *members, size_t count)
{
    return count ? (double)count_status(members, count, KA_OK) / (double)count : NAN;
}

/* Group by `column`, under the given names. */
static void write_groups(ka_buffer *out, const char *list, const char *key, member_result *members,
                         size_t count)
{
    size_t placed = 0;
    for (size_t i = 0; i < count; i++) {
        if (members[i].column >= 0) {
            member_result member = members[i];
            members[i] = members[placed];
            members[placed++] = member;
        }
    }
    qsort(members, placed, sizeof *members, by_column);
    ka_json_open(out, list, '[');
    for (size_t first = 0, end = 0; first < placed; first = end) {
        while (end < placed && members[end].column == members[first].column)
            end++;
        double quartiles[3];
        find_quartiles(members + first, end - first, quartiles);
        ka_json_open(out, NULL, '{');
        ka_json_integer(out, key, members[first].column);
        ka_json_integer(out, "channels", (int64_t)(end - first));
        ka_json_rounded(out, "median_fwhm_ev", quartiles[1], 6);
        ka_json_rounded(out, "yield", yield(members + first, end - first), 6);
        ka_json_close(out, '}');
    }
    ka_json_close(out, ']');
}

/* It reorders `members`. */
static ka_history_array write_members(ka_buffer *out, member_result *members, size_t count)
{
    double quartiles[3];
    find_quartiles(members, count, quartiles);
    ka_history_array all = {.median_fwhm_ev = quartiles[1],
                            .q25_fwhm_ev = quartiles[0],
                            .q75_fwhm_ev = quartiles[2],
                            .yield = yield(members, count),
                            .channels = (uint32_t)count};
    for (size_t i = 0; i < count; i++)
        all.rate_hz += isnan(members[i].rate_hz) ? 0 : members[i].rate_hz;
    ka_json_integer(out, "channels", all.channels);
    ka_json_rounded(out, "rate_hz", all.rate_hz, 6);
    ka_json_rounded(out, "yield", all.yield, 6);
    ka_json_number(out, "median_fwhm_ev", all.median_fwhm_ev);
    ka_json_number(out, "q25_fwhm_ev", all.q25_fwhm_ev);
    ka_json_number(out, "q75_fwhm_ev", all.q75_fwhm_ev);
    ka_json_open(out, "by_status", '{');
    for (ka_status status = 0; status < KA_STATUS_COUNT; status++)
        ka_json_integer(out, ka_status_name(status), (int64_t)count_status(members, count, status));
    ka_json_close(out, '}');
    write_groups(out, "columns", "column", members, count);
    for (size_t i = 0; i < count; i++)
        members[i].column = members[i].row;
    write_groups(out, "rows", "row", members, count);
    return all;
}

/* The channels of the sum share one range. */
static ka_snapshot add_up(const ka_array *array, const ka_numbers *numbers, const ka_fit_setup *setup,
                          double *total)
{
    bool wide = ka_array_wants_wide(array, numbers, 0);
    double *counts = ka_resize(NULL, setup->bins.bins, sizeof *counts);
    ka_snapshot_sum sum = {0};
    for (size_t i = 0; i < numbers->count; i++) {
        ka_snapshot snapshot;
        ka_channel_snapshot_for(ka_array_find(array, numbers->numbers[i]), &array->binning, setup, wide,
                                &(ka_span){0}, counts, &snapshot);
        ka_snapshot_sum_add(&sum, total, &snapshot, counts, setup->bins.bins, 1);
    }
    free(counts);
    return ka_snapshot_sum_finish(&sum);
}

ka_history_array ka_summary_write(ka_buffer *out, const ka_array *array, const ka_fit_setup *setup,
                                  int64_t time_ns, ka_fitter *fitter)
{
    member_result *members = ka_resize(NULL, array->count + 1, sizeof *members);
    ka_numbers numbers = {ka_allocate(array->count, sizeof(uint32_t)), 0};
    for (size_t i = 0; i < array->count; i++) {
        const ka_channel *channel = array->channels[i];
        const ka_result *fit = &channel->latest->measurement.fit;
        if (ka_array_result_state(array, channel, 0) != KA_RESULT_CURRENT)
            continue;
        members[numbers.count] = (member_result){fit->value[KA_FWHM], channel->latest->rate_hz,
                                                 channel->place.column, channel->place.row, fit->status};
        numbers.numbers[numbers.count++] = channel->number;
    }
    double *total = ka_allocate(setup->bins.bins, sizeof *total);
    ka_snapshot sum = add_up(array, &numbers, setup, total);
    ka_measurement measurement;
    ka_measure(setup, fitter, &sum.conditions, total, &measurement);
    ka_json_open(out, NULL, '{');
    ka_json_time(out, "time", time_ns);
    ka_json_string(out, "line", ka_shape_line(setup->shape)->name);
    ka_json_bool(out, "stale", sum.stale);
    ka_history_array figures = write_members(out, members, numbers.count);
    figures.time_ns = time_ns;
    ka_snapshot_write_result(out, "sum", &sum, &setup->spec.line, &measurement);
    ka_json_close(out, '}');
    ka_numbers_free(&numbers);
    free(total);
    free(members);
    return figures;
}
