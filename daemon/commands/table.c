#include "commands/table.h"

#include <string.h>

/* NAME.c defines `const ka_command_type ka_NAME_command`. */
#define COMMANDS(ROW) \
    ROW(status)       \
    ROW(get)          \
    ROW(overview)     \
    ROW(refit)        \
    ROW(pulses)       \
    ROW(lines)        \
    ROW(report)       \
    ROW(histogram)    \
    ROW(filter)       \
    ROW(compare)      \
    ROW(scan)         \
    ROW(history)      \
    ROW(mark)         \
    ROW(alerts)       \
    ROW(reset)        \
    ROW(configure)    \
    ROW(calibrate)

#define DECLARE(name) extern const ka_command_type ka_##name##_command;
#define POINT_TO(name) &ka_##name##_command,

COMMANDS(DECLARE)
const ka_command_type *const ka_command_types[] = {COMMANDS(POINT_TO) NULL};

static const ka_command_type *find(const char *name, ka_error *error)
{
    for (size_t i = 0; ka_command_types[i]; i++) {
        if (strcmp(name, ka_command_types[i]->form.name) == 0)
            return ka_command_types[i];
    }
    ka_buffer known = {0};
    for (size_t i = 0; ka_command_types[i]; i++)
        ka_buffer_printf(&known, " %s", ka_command_types[i]->form.name);
    ka_fail_as(error, "unknown_command", "unknown command \"%.60s\"; known are:%s", name, known.data);
    ka_buffer_free(&known);
    return NULL;
}

const ka_command_type *ka_command_parse(ka_request *request, const char *bytes, size_t size, ka_error *error)
{
    const char *name = ka_request_open(request, bytes, size, error);
    const ka_command_type *type = name ? find(name, error) : NULL;
    bool valid =
        type && ka_request_read(request, &type->form, error) && (!type->check || type->check(request, error));
    return valid ? type : NULL;
}

bool ka_command_writes(const ka_command_type *type, const ka_request *request)
{
    return !type->only_reads || !type->only_reads(request);
}
