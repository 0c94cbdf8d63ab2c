/* `lines`: the lines that a peak can be named after. */
#include "commands/call.h"

static void write_line(ka_buffer *out, const ka_line *line, bool followed)
{
    ka_json_open(out, NULL, '{');
    ka_json_string(out, "name", line->name);
    ka_json_rounded(out, "peak_ev", line->peak_ev, 17); /* a scale's point is named by its exact energy */
    ka_json_bool(out, "followed", followed);
    ka_json_close(out, '}');
}

static void write_lines(const ka_services *services, ka_buffer *out)
{
    const ka_settings *settings = ka_engine_settings(services->engine);
    ka_json_open(out, "lines", '[');
    for (size_t i = 0; i <= settings->extra_line_count; i++) {
        ka_fit_spec spec = ka_settings_line(settings, i);
        write_line(out, &spec.line, true);
    }
    for (size_t i = 0; ka_line_at(i); i++) {
        size_t index;
        if (!ka_settings_find_line(settings, ka_line_at(i)->name, &index))
            write_line(out, ka_line_at(i), false);
    }
    ka_json_close(out, ']');
}

static bool handle(ka_call *call, ka_error *error)
{
    (void)error;
    return ka_call_answer(call, write_lines);
}

const ka_command_type ka_lines_command = {
    .form = {"lines", NULL, KA_TAKES_NO_OPTIONS},
    .only_reads = ka_always,
    .handle = handle,
};
