/* Results as a table. */
#include "clients/cli/output/table.h"

#include <math.h>
#include <string.h>
#include <unistd.h>

/* Pulse heights always have their scale fitted. It is worth a column once it is this far from 1. */
static const double SCALE_SIGMAS = 4;

/* For so few results, a sentence says what limits each. */
enum { MOST_SENTENCES = 8 };

static const ka_column columns[] = {{"file", "file", KA_AS_TEXT, true},
                                    {"channel", "channel", 0, false},
                                    {"name", "name", KA_AS_TEXT, true},
                                    {"column", "column", 0, true},
                                    {"row", "row", 0, true},
                                    {"line", "line", KA_AS_TEXT, false},
                                    {"method", "method", KA_AS_TEXT, false},
                                    {"status", "status", KA_AS_TEXT, false},
                                    {"fwhm_ev", "FWHM/eV", 3, false},
                                    {"fwhm_err_ev", "error", 3, false},
                                    {"fwhm_lo_ev", "low", 3, false},
                                    {"fwhm_hi_ev", "high", 3, false},
                                    {"tail_fraction", "tail", KA_AS_PERCENT, true},
                                    {"tail_tau_ev", "tau/eV", 1, true},
                                    {"high_tail_fraction", "high-tail", KA_AS_PERCENT, true},
                                    {"high_tail_tau_ev", "tau/eV", 1, true},
                                    {"fwhm_debiased_ev", "debiased", 3, true},
                                    {"predicted_fwhm_ev", "predicted", 3, true},
                                    {"peak_ev", "peak/eV", 2, false},
                                    {"counts", "counts", 0, false},
                                    {"rate_hz", "rate/Hz", 1, true},
                                    {"p_value", "p", KA_AS_BRIEF, false},
                                    {"cut_fraction", "cut", KA_AS_PERCENT, true},
                                    {"scale", "scale", 4, true},
                                    {"neighbours", "with", KA_AS_TEXT, true},
                                    {"limited_by", "limit", KA_AS_TEXT, true},
                                    {"stale", "stale", KA_AS_TEXT, true},
                                    {"daemon", "daemon", KA_AS_TEXT, true},
                                    {"hint", "hint", KA_AS_TEXT, true},
                                    {"hints", "hint", KA_AS_TEXT, true},
                                    {NULL, NULL, 0, false}};

static bool has_tail(const cJSON *result, const char *fraction, const char *error)
{
    return ka_json_get_number(result, fraction) > 0 || ka_json_get(result, error);
}

/* A parameter outside the model has a neutral value, which would only clutter a table. */
static bool calls_for(const cJSON *result, const char *key)
{
    if (strncmp(key, "tail_", 5) == 0)
        return has_tail(result, "tail_fraction", "tail_fraction_err");
    if (strncmp(key, "high_tail_", 10) == 0)
        return has_tail(result, "high_tail_fraction", "high_tail_fraction_err");
    if (strcmp(key, "scale") == 0)
        return fabs(ka_json_get_number(result, key) - 1) >=
               (ka_json_get(result, "drift_ev") ? SCALE_SIGMAS : 0) * ka_json_get_number(result, "scale_err");
    return strcmp(key, "hint") != 0 || !ka_json_get(result, "hints"); /* an older daemon has no list */
}

static void print_limits(const cJSON *results)
{
    const char *gap = "\n";
    for (const cJSON *result = results ? results->child : NULL; result; result = result->next) {
        const char *text = ka_json_get_string(result, "limit_text");
        if (!text)
            continue;
        fputs(gap, stdout);
        gap = "";
        if (ka_json_get(result, "channel"))
            printf("Channel %.0f. ", ka_json_get_number(result, "channel"));
        ka_print_line("%s", text);
    }
}

void ka_print_results(ka_format format, const cJSON *results)
{
    ka_column shown[sizeof columns / sizeof *columns + 1] = {0};
    size_t count = 0;
    for (const ka_column *column = columns; column->key; column++) {
        const cJSON *result = results ? results->child : NULL;
        bool wanted = !result;
        for (; result && !wanted; result = result->next)
            wanted = calls_for(result, column->key);
        if (wanted)
            shown[count++] = *column;
    }
    /* A pipe gets one line for each result. */
    bool few = format == KA_TABLE && cJSON_GetArraySize(results) <= MOST_SENTENCES,
         terminal = isatty(STDOUT_FILENO);
    if (few && !terminal)
        shown[count] = (ka_column){"limit_text", "why", KA_AS_TEXT, true};
    ka_print_rows(format, results, shown);
    if (few && terminal)
        print_limits(results);
}

const char *ka_tails_text(double low_fraction, double high_fraction, char text[KA_TAILS_SIZE])
{
    static const double least = 0.005; /* less would show as 0% */
    int length = low_fraction >= least
                     ? snprintf(text, KA_TAILS_SIZE, ", tail %.0f%%", 100 * fmin(low_fraction, 1))
                     : 0;
    text[length] = '\0';
    if (high_fraction >= least)
        snprintf(text + length, KA_TAILS_SIZE - (size_t)length, ", high tail %.0f%%",
                 100 * fmin(high_fraction, 1));
    return text;
}
