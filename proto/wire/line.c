#include "proto/wire/line.h"

#include "proto/base/text.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>

static bool define_line(ka_line *line, const char *name, const ka_lorentzian *parts, size_t count,
                        ka_error *error)
{
    const char *problem = ka_line_define(line, name, parts, count);
    return !problem || ka_fail(error, "%s", problem);
}

static bool line_by_name(ka_line *line, const char *name, ka_error *error)
{
    const ka_line *known = ka_line_find(name);
    if (known) {
        *line = *known;
        return true;
    }
    const char *colon = strchr(name, ':');
    ka_lorentzian part = {.area = 1};
    if (colon && strncasecmp(name, "gauss", 5) == 0 && ka_text_to_double(colon + 1, &part.center_ev)) {
        char plain[KA_LINE_NAME_SIZE];
        snprintf(plain, sizeof plain, "gaussian:%.10g", part.center_ev);
        return define_line(line, plain, &part, 1, error);
    }
    /* All the names would not fit in a message, so it has those of the same element, or else examples. */
    ka_buffer names = {0};
    for (size_t i = 0; ka_line_at(i); i++)
        if (strncasecmp(ka_line_at(i)->name, name, 2) == 0)
            ka_buffer_printf(&names, "%s, ", ka_line_at(i)->name);
    ka_fail(error, "unknown line \"%.60s\"; known lines include %sand gaussian:EV", name,
            names.size ? names.data : "MnKAlpha, CuKBeta, AuLAlpha, Am241-60, ");
    ka_buffer_free(&names);
    return false;
}

bool ka_line_from_json(ka_line *line, const cJSON *value, ka_error *error)
{
    if (cJSON_IsString(value))
        return line_by_name(line, value->valuestring, error);
    const char *name = ka_json_get_string(value, "name");
    const cJSON *centers = ka_json_get(value, "center_ev"), *widths = ka_json_get(value, "lorentz_fwhm_ev"),
                *areas = ka_json_get(value, "area");
    if (!name || !cJSON_IsArray(centers) || !cJSON_IsArray(widths) || !cJSON_IsArray(areas))
        return ka_fail(error, "must be a name, or an object with name, center_ev, lorentz_fwhm_ev and area");
    int count = cJSON_GetArraySize(centers);
    if (count > KA_MAX_COMPONENTS)
        return ka_fail(error, "%d components; the limit is %d", count, KA_MAX_COMPONENTS);
    if (cJSON_GetArraySize(widths) != count || cJSON_GetArraySize(areas) != count)
        return ka_fail(error, "center_ev, lorentz_fwhm_ev and area differ in length");
    ka_lorentzian parts[KA_MAX_COMPONENTS];
    for (int i = 0; i < count; i++) {
        if (!ka_json_to_number(cJSON_GetArrayItem(centers, i), &parts[i].center_ev) ||
            !ka_json_to_number(cJSON_GetArrayItem(widths, i), &parts[i].lorentz_fwhm_ev) ||
            !ka_json_to_number(cJSON_GetArrayItem(areas, i), &parts[i].area))
            return ka_fail(error, "component %d is not all numbers", i + 1);
    }
    return define_line(line, name, parts, (size_t)count, error);
}

void ka_line_write(ka_buffer *out, const char *key, const ka_line *line)
{
    ka_line named;
    ka_error error;
    if (line_by_name(&named, line->name, &error) && ka_line_same(&named, line)) {
        ka_json_string(out, key, line->name);
        return;
    }
    static const char *const columns[] = {"center_ev", "lorentz_fwhm_ev", "area"};
    ka_json_open(out, key, '{');
    ka_json_string(out, "name", line->name);
    for (size_t column = 0; column < 3; column++) {
        ka_json_open(out, columns[column], '[');
        for (size_t i = 0; i < line->component_count; i++) {
            const ka_lorentzian *part = &line->components[i];
            double values[] = {part->center_ev, part->lorentz_fwhm_ev, part->area};
            ka_json_rounded(out, NULL, values[column], 17);
        }
        ka_json_close(out, ']');
    }
    ka_json_close(out, '}');
}
