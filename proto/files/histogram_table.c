#include "proto/files/histogram_table.h"

#include <math.h>
#include <stdlib.h>

typedef struct {
    double energy_ev, counts;
    uint32_t channel;
    size_t line;
} bin;

static bool read_bin(const ka_event_table *events, bin *read, ka_error *error)
{
    const ka_table_file *table = events->table;
    read->line = ka_table_file_line(table);
    if (!ka_event_table_channel(events, &read->channel, error) ||
        !ka_table_file_require(table, events->value, &read->energy_ev, error) ||
        !ka_table_file_require(table, KA_COLUMN_COUNTS, &read->counts, error))
        return false;
    read->energy_ev *= events->unit_ev;
    if (read->counts >= 0 && read->counts <= 1e15 && read->counts == floor(read->counts))
        return true;
    return ka_table_file_fail(
        table, error,
        "%.60s is not a whole number of counts; a Poisson fit needs them unscaled, with "
        "nothing subtracted",
        ka_table_file_text(table, KA_COLUMN_COUNTS));
}

static bool read_bins(ka_event_table *events, ka_buffer *bins, ka_error *error)
{
    ka_read_status status;
    while ((status = ka_table_file_next(events->table, error)) == KA_READ_OK) {
        bin next = {0};
        if (bins->size == KA_MAX_HISTOGRAM_ROWS * sizeof next)
            return ka_table_file_fail(events->table, error, "more than %d bins", KA_MAX_HISTOGRAM_ROWS);
        if (!read_bin(events, &next, error))
            return false;
        ka_buffer_add(bins, &next, sizeof next);
    }
    return status == KA_READ_END;
}

static int by_place(const void *left, const void *right)
{
    const bin *a = left, *b = right;
    if (a->channel != b->channel)
        return a->channel > b->channel ? 1 : -1;
    if (a->energy_ev != b->energy_ev)
        return a->energy_ev > b->energy_ev ? 1 : -1;
    return (a->line > b->line) - (a->line < b->line);
}

/* Energies are rounded when they are saved, so the grid is the least-squares line through all of them. A row
 * that is missing or repeated puts some energy half a bin or more from that line. */
static bool find_grid(const bin *bins, size_t count, const char *name, ka_histogram *grid, ka_error *error)
{
    const double tolerance_bins = 0.2;
    if (count < 2)
        return ka_fail(error, "%s:%zu: a histogram of one bin", name, bins->line);
    double n = (double)count, middle = (n - 1) / 2, mean = 0, width = 0;
    for (size_t i = 0; i < count; i++) {
        mean += (bins[i].energy_ev - bins->energy_ev) / n;
        width += (bins[i].energy_ev - bins->energy_ev) * ((double)i - middle) * 12 / (n * (n * n - 1));
    }
    *grid = (ka_histogram){bins->energy_ev + mean - middle * width, width, count, NULL};
    bool even = width > 0;
    size_t worst = 1;
    for (size_t i = 0; i < count; i++) {
        even &= fabs(bins[i].energy_ev - grid->low_ev - (double)i * width) <= tolerance_bins * width;
        if (i && fabs(bins[i].energy_ev - bins[i - 1].energy_ev - width) >
                     fabs(bins[worst].energy_ev - bins[worst - 1].energy_ev - width))
            worst = i;
    }
    return even ||
           ka_fail(error,
                   "%s:%zu: the bins are not even: %.10g eV follows %.10g, where the mean step is %.4g; a "
                   "histogram needs a row for every bin, the empty ones too",
                   name, bins[worst].line, bins[worst].energy_ev, bins[worst - 1].energy_ev, width);
}

static bool take_bins(ka_histograms *histograms, bin *bins, size_t count, const ka_event_table *events,
                      ka_error *error)
{
    const char *name = ka_table_file_name(events->table);
    if (count == 0)
        return ka_fail(error, "%s: no rows of numbers", name);
    qsort(bins, count, sizeof *bins, by_place);
    size_t channels = 1;
    for (size_t i = 1; i < count; i++)
        channels += bins[i].channel != bins[i - 1].channel;
    histograms->items = ka_allocate(channels, sizeof *histograms->items);
    histograms->counts = ka_allocate(count, sizeof *histograms->counts);
    for (size_t first = 0, end = 0; first < count; first = end) {
        for (; end < count && bins[end].channel == bins[first].channel; end++)
            histograms->counts[end] = bins[end].counts;
        ka_channel_histogram *item = &histograms->items[histograms->count++];
        if (!find_grid(bins + first, end - first, name, &item->histogram, error))
            return false;
        item->channel = bins[first].channel;
        item->histogram.counts = histograms->counts + first;
        if (events->value != KA_COLUMN_BIN_LOW)
            item->histogram.low_ev -= item->histogram.bin_width_ev / 2;
    }
    return true;
}

bool ka_histograms_read(ka_histograms *histograms, ka_event_table *events, ka_error *error)
{
    *histograms = (ka_histograms){0};
    ka_buffer bins = {0};
    bool read = read_bins(events, &bins, error) &&
                take_bins(histograms, (bin *)bins.data, bins.size / sizeof(bin), events, error);
    ka_buffer_free(&bins);
    if (read)
        return true;
    ka_histograms_free(histograms);
    if (ka_table_file_has_names(events->table))
        return false;
    ka_error cause = *error;
    return ka_fail(error,
                   "%.320s. Two unnamed columns are read as a histogram; for events give --columns, such as "
                   "channel,energy, or just energy if they have decimal commas",
                   cause.message);
}

void ka_histograms_free(ka_histograms *histograms)
{
    free(histograms->items);
    free(histograms->counts);
    *histograms = (ka_histograms){0};
}
