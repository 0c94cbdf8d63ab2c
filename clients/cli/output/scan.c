#include "clients/cli/output/scan.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* More steps than this do not fit side by side. */
enum { MOST_ACROSS = 12, LONGEST_TITLE = 14 };

static const char *text_of(const cJSON *object, const char *key)
{
    const char *text = ka_json_get_string(object, key);
    return text ? text : "";
}

static bool is_best(const cJSON *best, const cJSON *step)
{
    return cJSON_Compare(ka_json_get(best, "label"), ka_json_get(step, "label"), true);
}

static bool is_tied(const cJSON *best, const cJSON *step)
{
    for (const cJSON *label = ka_json_first(best, "tied"); label; label = label->next)
        if (cJSON_Compare(label, ka_json_get(step, "label"), true))
            return true;
    return false;
}

/* Move along a list that is in order of channel. Returns the item with the channel of `like`, or NULL. */
static const cJSON *seek(const cJSON **cursor, const cJSON *like)
{
    double channel = ka_json_get_number(like, "channel");
    while (*cursor && ka_json_get_number(*cursor, "channel") < channel)
        *cursor = (*cursor)->next;
    return ka_json_get_number(*cursor, "channel") == channel ? *cursor : NULL;
}

static void copy_member(cJSON *into, const cJSON *from, const char *key)
{
    const cJSON *value = ka_json_get(from, key);
    cJSON_AddItemToObject(into, key, value ? cJSON_Duplicate(value, true) : cJSON_CreateNull());
}

static void move_members(cJSON *into, cJSON *from)
{
    while (from->child) {
        cJSON *item = cJSON_DetachItemViaPointer(from, from->child);
        cJSON_AddItemToObject(into, item->string, item);
    }
}

static void add_result_rows(cJSON *rows, const cJSON *scan)
{
    static const char *const of_step[] = {"label", "start_time", "end_time", "open"};
    int number = 1;
    for (const cJSON *step = ka_json_first(scan, "steps"); step; step = step->next, number++) {
        const cJSON *bests = ka_json_first(scan, "best");
        for (cJSON *result = ka_json_first(step, "results"); result; result = result->next) {
            const cJSON *best = seek(&bests, result);
            cJSON *row = cJSON_CreateObject();
            cJSON_AddNumberToObject(row, "step", number);
            for (size_t i = 0; i < sizeof of_step / sizeof *of_step; i++)
                copy_member(row, step, of_step[i]);
            move_members(row, result);
            cJSON_AddBoolToObject(row, "best", is_best(best, step));
            cJSON_AddBoolToObject(row, "tied", is_tied(best, step));
            cJSON_AddItemToArray(rows, row);
        }
    }
}

static void add_best_row(cJSON *rows, const cJSON *scan, const char *of, const cJSON *best)
{
    static const char *const keys[] = {"channel",    "column",           "label", "fwhm_ev", "fwhm_err_ev",
                                       "confidence", "expected_fwhm_ev", "tied"};
    cJSON *row = cJSON_CreateObject();
    cJSON_AddStringToObject(row, "of", of);
    for (size_t i = 0; i < sizeof keys / sizeof *keys; i++)
        copy_member(row, best, keys[i]);
    if (ka_json_get(scan, "daemon"))
        copy_member(row, scan, "daemon");
    cJSON_AddItemToArray(rows, row);
}

static void add_best_rows(cJSON *rows, const cJSON *scan)
{
    for (const cJSON *best = ka_json_first(scan, "best"); best; best = best->next)
        add_best_row(rows, scan, "channel", best);
    for (const cJSON *best = ka_json_first(scan, "best_columns"); best; best = best->next)
        add_best_row(rows, scan, "column", best);
    if (ka_json_first(scan, "best"))
        add_best_row(rows, scan, "array", ka_json_get(scan, "best_array"));
}

static void add_number(ka_table *table, const cJSON *object, const char *key, double factor, const char *unit)
{
    double value = factor * ka_json_get_number(object, key);
    if (isnan(value))
        ka_table_add(table, "-");
    else
        ka_table_add(table, "%.*f%s", factor == 1 ? 2 : 0, value, unit);
}

static const char *duration_text(double seconds, char text[32])
{
    if (seconds < 120)
        snprintf(text, 32, "%.0f s", seconds);
    else if (seconds < 7200)
        snprintf(text, 32, "%.0f min", seconds / 60);
    else
        snprintf(text, 32, "%.0f h", seconds / 3600);
    return text;
}

static void add_step_note(ka_table *table, const cJSON *scan, const cJSON *step)
{
    char text[32], *thinned = ka_join_texts(ka_json_get(step, "thinned"));
    double wait_s = ka_json_get_number(step, "seconds_to_precision"),
           repeats = ka_json_get_number(step, "repeats");
    double precision_ev = ka_json_get_number(scan, "precision_ev");
    ka_buffer note = {0};
    if (repeats > 1)
        ka_buffer_printf(&note, "; %.0f steps together", repeats);
    if (thinned && *thinned)
        ka_buffer_printf(&note, "; thinned: %s", thinned);
    if (cJSON_IsTrue(ka_json_get(step, "open"))) {
        ka_buffer_printf(&note, "; open: +/-%g eV ", precision_ev);
        if (wait_s > 0)
            ka_buffer_printf(&note, "in %s", duration_text(ceil(wait_s), text));
        else
            ka_buffer_text(&note, wait_s == 0 ? "is reached" : "is not in sight");
    }
    ka_table_add(table, "%s", note.size ? note.data + 2 : "");
    ka_buffer_free(&note);
    free(thinned);
}

static void print_steps(const cJSON *scan)
{
    ka_table *table = ka_table_new("rllrrrrl");
    ka_table_add_titles(
        table, (const char *[]){"step", "label", "start", "length", "ok", "median/eV", "best for", "", NULL});
    int number = 1;
    for (const cJSON *step = ka_json_first(scan, "steps"); step; step = step->next) {
        size_t count = 0, good = 0;
        for (const cJSON *result = ka_json_first(step, "results"); result; result = result->next, count++)
            good += strcmp(text_of(result, "status"), "ok") == 0;
        char text[32];
        double start = ka_json_get_number(step, "start_time");
        ka_table_add(table, "%d", number++);
        ka_table_add(table, "%s", text_of(step, "label"));
        ka_table_add(table, "%s", ka_time_text(start, text));
        ka_table_add(table, "%s", duration_text(fmax(ka_json_get_number(step, "end_time") - start, 0), text));
        ka_table_add(table, "%zu/%zu", good, count);
        add_number(table, step, "median_fwhm_ev", 1, "");
        ka_table_add(table, "%.0f", ka_json_get_number(step, "best_for"));
        add_step_note(table, scan, step);
    }
    ka_table_print(table, stdout);
    ka_table_destroy(table);
}

static const char *const best_titles[] = {"best step",           "FWHM/eV", "error", "sure", "expect/eV",
                                          "cannot be told from", NULL};
#define BEST_ALIGNMENT "lrrrrl"

static void add_best(ka_table *table, const cJSON *best)
{
    char *tied = ka_join_texts(ka_json_get(best, "tied"));
    ka_table_add(table, "%s", ka_json_get(best, "label") ? text_of(best, "label") : "-");
    add_number(table, best, "fwhm_ev", 1, "");
    add_number(table, best, "fwhm_err_ev", 1, "");
    add_number(table, best, "confidence", 100, "%");
    add_number(table, best, "expected_fwhm_ev", 1, "");
    ka_table_add(table, "%s", tied ? tied : "");
    free(tied);
}

/* The trailing character keeps the digits in line. */
static void add_width(ka_table *table, const cJSON *result, const cJSON *step, const cJSON *best)
{
    const char *sign = strcmp(text_of(result, "status"), "ok") != 0 ? "?" : is_best(best, step) ? "*" : " ";
    if (ka_json_get(result, "fwhm_ev"))
        add_number(table, result, "fwhm_ev", 1, sign);
    else
        ka_table_add(table, "- ");
}

static void print_channels(const cJSON *scan, size_t across)
{
    char alignment[1 + MOST_ACROSS + sizeof BEST_ALIGNMENT];
    memset(alignment, 'r', 1 + across);
    memcpy(alignment + 1 + across, BEST_ALIGNMENT, sizeof BEST_ALIGNMENT);
    ka_table *table = ka_table_new(alignment);
    const cJSON *steps[MOST_ACROSS], *cursors[MOST_ACROSS], *step = ka_json_first(scan, "steps");
    ka_table_add(table, "channel");
    for (size_t i = 0; i < across; i++, step = step->next) {
        steps[i] = step;
        cursors[i] = ka_json_first(step, "results");
        if (strlen(text_of(step, "label")) <= LONGEST_TITLE)
            ka_table_add(table, "%s", text_of(step, "label"));
        else
            ka_table_add(table, "step %zu", i + 1);
    }
    ka_table_add_titles(table, best_titles);
    for (const cJSON *best = ka_json_first(scan, "best"); best; best = best->next) {
        ka_table_add(table, "%.0f", ka_json_get_number(best, "channel"));
        for (size_t i = 0; i < across; i++)
            add_width(table, seek(&cursors[i], best), steps[i], best);
        add_best(table, best);
    }
    ka_table_print(table, stdout);
    ka_table_destroy(table);
}

static void print_groups(const cJSON *scan)
{
    ka_table *table = ka_table_new("l" BEST_ALIGNMENT);
    ka_table_add(table, "mean of");
    ka_table_add_titles(table, best_titles);
    for (const cJSON *best = ka_json_first(scan, "best_columns"); best; best = best->next) {
        ka_table_add(table, "column %.0f", ka_json_get_number(best, "column"));
        add_best(table, best);
    }
    ka_table_add(table, "all");
    add_best(table, ka_json_get(scan, "best_array"));
    ka_table_print(table, stdout);
    ka_table_destroy(table);
}

static void print_tables(const cJSON *scan, bool best_only)
{
    size_t steps = (size_t)cJSON_GetArraySize(ka_json_get(scan, "steps"));
    size_t across = best_only || steps > MOST_ACROSS ? 0 : steps;
    if (ka_json_get(scan, "daemon"))
        ka_print_line("%s:", text_of(scan, "daemon"));
    if (ka_json_first(scan, "best")) {
        print_channels(scan, across);
        puts(across ? "(FWHM in eV; * the best; ? a poor fit, which does not compete)\n" : "");
    }
    if (!best_only) {
        print_steps(scan);
        putchar('\n');
    }
    print_groups(scan);
    if (!best_only && !across)
        ka_note("%zu steps do not fit side by side; --csv has every result", steps);
}

void ka_print_scans(ka_format format, bool best_only, cJSON *scans)
{
    /* These head an empty CSV. */
    static const ka_column columns[] = {{"channel", "", 0, false},
                                        {"label", "", 0, false},
                                        {"fwhm_ev", "", 0, false},
                                        {"fwhm_err_ev", "", 0, false},
                                        {NULL, NULL, 0, false}};
    cJSON *rows = cJSON_CreateArray();
    for (const cJSON *scan = scans->child; scan; scan = scan->next) {
        if (format == KA_TABLE && ka_json_first(scan, "steps"))
            print_tables(scan, best_only);
        else if (format == KA_TABLE)
            ka_note("there are no steps; each begins with kalpha mark, or with a state label");
        else if (best_only)
            add_best_rows(rows, scan);
        else if (format == KA_CSV)
            add_result_rows(rows, scan);
        else
            ka_print_json(scan);
        if (cJSON_IsTrue(ka_json_get(scan, "thinned")))
            ka_note("the store has thinned some steps to keep within --history-limit");
    }
    if (format != KA_TABLE)
        ka_print_rows(format, rows, columns);
    cJSON_Delete(rows);
}
