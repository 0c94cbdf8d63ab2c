#include "clients/cli/output/calibrations.h"

#include <string.h>

static const ka_column columns[] = {{"file", "file", KA_AS_TEXT, true},
                                    {"channel", "channel", 0, false},
                                    {"state", "state", KA_AS_TEXT, false},
                                    {"height", "height", KA_AS_TEXT, false},
                                    {"gain", "gain", 4, true},
                                    {"power", "power", 3, true},
                                    {"slope_error", "slope error", KA_AS_BRIEF, true},
                                    {"drift_ev", "drift/eV", 2, true},
                                    {"cut_fraction", "cut", KA_AS_PERCENT, true},
                                    {"pulses", "pulses", 0, true},
                                    {"steps", "steps", 0, true},
                                    {"found", "lines", KA_AS_TEXT, true},
                                    {"reason", "reason", KA_AS_TEXT, true},
                                    {NULL, NULL, 0, false}};

bool ka_read_point(const ka_flag *flag, const char *text, ka_error *error)
{
    ka_points *points = flag->target;
    char height[64];
    const char *equals = strchr(text, '=');
    snprintf(height, sizeof height, "%.*s", equals ? (int)(equals - text) : 0, text);
    ka_emitter line = {0};
    bool named = equals && ka_emitter_find(equals + 1, &line) && !line.element;
    ka_calibration_point point = {.energy_ev = line.energy_ev};
    if (!equals || !ka_text_to_double(height, &point.height) ||
        !(named || ka_text_to_double(equals + 1, &point.energy_ev)))
        return ka_fail(error, "\"%.60s\" is not HEIGHT=EV, such as 5087=5898.8 or 5087=MnKAlpha", text);
    if (points->count == KA_MAX_POINTS)
        return ka_fail(error, "may be given at most %d times", KA_MAX_POINTS);
    points->items[points->count++] = point;
    return true;
}

static void name_lines(cJSON *calibration)
{
    ka_buffer names = {0};
    double sign = cJSON_IsTrue(ka_json_get(calibration, "inverted")) ? -1 : 1;
    for (const cJSON *line = ka_json_first(calibration, "lines"); line; line = line->next) {
        const char *name = ka_json_get_string(line, "name");
        ka_buffer_printf(&names, "%s%.6g=", names.size ? " " : "", sign * ka_json_get_number(line, "height"));
        if (name && *name)
            ka_buffer_text(&names, name);
        else
            ka_buffer_printf(&names, "%.7g", ka_json_get_number(line, "energy_ev"));
    }
    if (names.size)
        cJSON_AddStringToObject(calibration, "found", names.data);
    ka_buffer_free(&names);
}

void ka_print_calibrations(ka_format format, cJSON *calibrations)
{
    for (cJSON *one = calibrations->child; one && format == KA_TABLE; one = one->next)
        name_lines(one);
    ka_print_rows(format, calibrations, columns);
}
