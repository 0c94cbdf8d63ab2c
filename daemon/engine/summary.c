#include "engine/summary.h"

#include "measure/quantile.h"

#include <math.h>
#include <stdlib.h>

static int by_column(const void *a, const void *b)
{
    int32_t left = ((const ka_member *)a)->column, right = ((const ka_member *)b)->column;
    return (left > right) - (left < right);
}

/* The quartiles of the members that have a FWHM. */
static void find_quartiles(const ka_member *members, size_t count, double quartiles[3])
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

static size_t count_status(const ka_member *members, size_t count, ka_status status)
{
    size_t found = 0;
    for (size_t i = 0; i < count; i++)
        found += members[i].status == status;
    return found;
}

static double yield(const ka_member *members, size_t count)
{
    return count ? (double)count_status(members, count, KA_OK) / (double)count : NAN;
}

/* Group by `column`, under the given names. */
static void write_groups(ka_buffer *out, const char *list, const char *key, ka_member *members, size_t count)
{
    size_t placed = 0;
    for (size_t i = 0; i < count; i++) {
        if (members[i].column >= 0) {
            ka_member member = members[i];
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

ka_history_array ka_summary_write(ka_buffer *out, ka_member *members, size_t count)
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
