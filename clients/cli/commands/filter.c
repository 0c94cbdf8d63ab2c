#include "clients/cli/connection/query.h"

#include <math.h>

static void print_records(const cJSON *records)
{
    ka_buffer text = {0};
    for (const cJSON *kind = records ? records->child : NULL; kind; kind = kind->next)
        if (cJSON_GetNumberValue(kind) > 0)
            ka_buffer_printf(&text, "%s%.0f %s", text.size ? ", " : "", kind->valuedouble, kind->string);
    ka_print_line("records          %s", text.size ? text.data : "none");
    ka_buffer_free(&text);
}

static void print_filter(const cJSON *reply, const cJSON *origin)
{
    char start[32], end[32];
    double predicted_ev = ka_json_get_number(reply, "predicted_fwhm_ev");
    if (isnan(predicted_ev))
        ka_print_line("predicted FWHM   unknown until the channel is calibrated");
    else
        ka_print_line("predicted FWHM   %.2f eV at %s, from the noise and the pulse's shape", predicted_ev,
                      ka_member_text(reply, "line"));
    ka_print_line("average pulse    %.0f pulses of height %.6g, from %s to %s",
                  ka_json_get_number(origin, "pulses"), ka_json_get_number(origin, "height"),
                  ka_time_text(ka_json_get_number(origin, "start_time"), start),
                  ka_time_text(ka_json_get_number(origin, "end_time"), end));
    ka_print_line("samples          %.0f of %.4g us, %.0f before the trigger",
                  ka_json_get_number(reply, "samples"), 1e6 * ka_json_get_number(reply, "sample_period_s"),
                  ka_json_get_number(reply, "presamples"));
    ka_print_line("noise            %.3g in a height, from %.0f %s",
                  ka_json_get_number(reply, "height_noise"), ka_json_get_number(origin, "noise_records"),
                  ka_member_text(origin, "noise"));
    for (const cJSON *line = ka_json_first(reply, "noise_lines"); line; line = line->next)
        ka_print_line("                 %s, %.2g rms", ka_member_text(line, "name"),
                      ka_json_get_number(line, "rms"));
}

/* One row for each sample. The spectrum has half as many, and its cells are empty after that. */
static void print_csv(const cJSON *reply)
{
    enum { COLUMNS = 4 };
    static const char *const keys[COLUMNS] = {"average_pulse", "weights", "frequency_hz", "noise_psd"};
    const cJSON *items[COLUMNS];
    fputs("time_s", stdout);
    for (size_t i = 0; i < COLUMNS; i++) {
        items[i] = ka_json_first(reply, keys[i]);
        printf(",%s", keys[i]);
    }
    double period_s = ka_json_get_number(reply, "sample_period_s"),
           before = ka_json_get_number(reply, "presamples");
    for (size_t sample = 0; items[0]; sample++) {
        printf("\n%.7g", ((double)sample - before) * period_s);
        for (size_t i = 0; i < COLUMNS; i++) {
            putchar(',');
            if (items[i])
                printf("%.7g", items[i]->valuedouble);
            items[i] = items[i] ? items[i]->next : NULL;
        }
    }
    putchar('\n');
}

static int print(const ka_query *query, cJSON *replies)
{
    const cJSON *reply = replies->child, *origin = ka_json_get(reply, "learned_from");
    if (query->format == KA_JSON) {
        ka_print_json(reply);
    } else if (query->format == KA_CSV) {
        if (!origin)
            return ka_failure("there is no filter yet: %s", ka_member_text(reply, "hint"));
        print_csv(reply);
    } else {
        ka_print_line("channel %-8.0f %s", ka_json_get_number(reply, "channel"),
                      ka_member_text(reply, ka_json_get(reply, "hint") ? "hint" : "state"));
        if (origin)
            print_filter(reply, origin);
        print_records(ka_json_get(reply, "records"));
    }
    return KA_EXIT_OK;
}

static int run(int argc, char **argv)
{
    ka_query query = ka_query_new("filter");
    const ka_flag flags[] = {KA_FLAG("channel", "N", ka_read_channels, &query.channels, "the channel"),
                             KA_FORMAT_FLAGS(&query.format), KA_LINK_FLAGS(&query.link), KA_END_FLAGS};
    ka_query_parse(&query, argc, argv, flags);
    if (!ka_names_one(&query.channels))
        return ka_query_refuse(&query, "give one channel");
    return ka_query_run(&query, ka_query_ask_holder, print);
}

const ka_command ka_command_filter = {"filter", "CHANNEL",
                                      "show the filter that a channel has learned from its records", run};
