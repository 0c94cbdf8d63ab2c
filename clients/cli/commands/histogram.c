#include "clients/cli/connection/query.h"
#include "proto/plot/histogram_plot.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { PLOT_ROWS = 70, PLOT_WIDTH = 48 };

typedef struct {
    double low_ev, width_ev;
    size_t bins;
    double *counts, *model; /* the model is NaN without a fit */
} spectrum;

typedef struct {
    ka_query query;
    const char *plot_path;
} histogram_query;

static double total(const spectrum *all, const double *values, size_t first, size_t count)
{
    double sum = 0;
    for (size_t i = first; i < first + count && i < all->bins; i++)
        sum += values[i];
    return sum;
}

static void print_plot(const spectrum *all)
{
    size_t group = (all->bins + PLOT_ROWS - 1) / PLOT_ROWS;
    double top = 1;
    for (size_t first = 0; first < all->bins; first += group)
        top = fmax(top, fmax(total(all, all->counts, first, group), total(all, all->model, first, group)));
    ka_table *table = ka_table_new("rrrl");
    ka_table_add_titles(table, (const char *[]){"from/eV", "counts", "model", "# counts, | model", NULL});
    for (size_t first = 0; first < all->bins; first += group) {
        double counts = total(all, all->counts, first, group), model = total(all, all->model, first, group);
        size_t filled = (size_t)round(fmax(counts, 0) / top * PLOT_WIDTH), length = filled;
        char bar[PLOT_WIDTH + 1];
        memset(bar, ' ', sizeof bar);
        memset(bar, '#', filled);
        size_t expected = (size_t)round(fmax(model, 0) / top * PLOT_WIDTH);
        if (expected) {
            bar[expected - 1] = '|';
            length = expected > filled ? expected : filled;
        }
        ka_table_add(table, "%.2f", all->low_ev + (double)first * all->width_ev);
        ka_table_add(table, "%.0f", counts);
        if (isnan(model))
            ka_table_add(table, "-");
        else
            ka_table_add(table, "%.1f", model);
        ka_table_add(table, "%.*s", (int)length, bar);
    }
    ka_table_print(table, stdout);
    ka_table_destroy(table);
}

/* `kalpha fit` reads this back. */
static void print_csv(const spectrum *all)
{
    puts("energy_ev,counts,model");
    for (size_t i = 0; i < all->bins; i++) {
        printf("%.12g,%.0f,", all->low_ev + ((double)i + 0.5) * all->width_ev, all->counts[i]);
        if (!isnan(all->model[i]))
            printf("%.7g", all->model[i]);
        putchar('\n');
    }
}

static void print_one(ka_format format, const cJSON *reply)
{
    spectrum all = {.low_ev = ka_json_get_number(reply, "low_ev"),
                    .width_ev = ka_json_get_number(reply, "bin_width_ev"),
                    .bins = (size_t)cJSON_GetArraySize(ka_json_get(reply, "counts"))};
    all.counts = ka_json_to_numbers(ka_json_get(reply, "counts"), all.bins);
    all.model = ka_json_to_numbers(ka_json_get(reply, "model"), all.bins);
    if (format == KA_CSV) {
        print_csv(&all);
    } else {
        print_plot(&all);
        putchar('\n');
        cJSON *results = cJSON_CreateArray();
        cJSON_AddItemToArray(results, cJSON_Duplicate(ka_json_get(reply, "result"), true));
        ka_print_results(KA_TABLE, results);
        cJSON_Delete(results);
    }
    free(all.counts);
    free(all.model);
}

static bool save_plot(const cJSON *reply, const char *path, ka_error *error)
{
    char title[64] = "Summed spectrum";
    if (ka_json_get(reply, "channel"))
        snprintf(title, sizeof title, "Channel %.0f", ka_json_get_number(reply, "channel"));
    ka_svg *svg = ka_histogram_plot(reply, title, KA_FIT_PLOT_SIZE);
    bool saved = ka_svg_save(svg, path, error);
    ka_svg_destroy(svg);
    return saved;
}

static int print(const ka_query *query, cJSON *replies)
{
    const char *plot_path = ((const histogram_query *)query)->plot_path;
    ka_error error;
    if (plot_path && !save_plot(replies->child, plot_path, &error))
        return ka_failure("%s", error.message);
    if (query->format == KA_JSON)
        ka_print_json(replies->child);
    else
        print_one(query->format, replies->child);
    return KA_EXIT_OK;
}

static int run(int argc, char **argv)
{
    histogram_query histogram = {.query = ka_query_new("histogram")};
    ka_query *query = &histogram.query;
    query->slow = true;
    const ka_flag flags[] = {KA_CHANNEL_FLAGS(&query->channels),
                             KA_SPAN_FLAGS(query->request),
                             KA_FIT_FLAGS(&query->settings),
                             KA_FLAG("plot", "OUT.svg", ka_read_text, &histogram.plot_path,
                                     "draw the data, the model and the residuals"),
                             KA_FORMAT_FLAGS(&query->format),
                             KA_LINK_FLAGS(&query->link),
                             KA_END_FLAGS};
    ka_query_parse(query, argc, argv, flags);
    if (!query->channels.count)
        return ka_query_refuse(query, "give a channel, or several to sum");
    return ka_query_run(query, ka_query_ask_holder, print);
}

const ka_command ka_command_histogram = {"histogram", "CHANNELS...",
                                         "show a channel's spectrum and its model, or those of a sum", run};
