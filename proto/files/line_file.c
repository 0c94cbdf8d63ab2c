#include "proto/files/line_file.h"

#include "proto/base/text.h"
#include "proto/files/table_file.h"
#include "proto/files/table_row.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

enum { CENTER, WIDTH, HALF_WIDTH, AREA, HEIGHT, KINDS };

static const char *const kinds[KINDS] = {
    "center centre centers centres energy energies e position",
    "lorentzfwhm lorentzianfwhm fwhm width widths fullwidth", "hwhm halfwidth",
    "area areas integralintensity intensity weight fraction", "peakheight height"};

/* The name goes into topics and labels, so it keeps to ASCII letters, digits and a few signs. */
static void name_from_path(const char *path, char name[KA_LINE_NAME_SIZE])
{
    const char *slash = strrchr(path, '/'), *base = slash ? slash + 1 : path, *dot = strrchr(base, '.');
    size_t length = 0;
    for (const char *at = base; *at && at != dot && length + 1 < KA_LINE_NAME_SIZE; at++) {
        bool letter = (*at | 0x20) >= 'a' && (*at | 0x20) <= 'z';
        if (letter || strchr("0123456789-_.+", *at))
            name[length++] = *at;
        else if (length && name[length - 1] != '_')
            name[length++] = '_';
    }
    name[length] = '\0';
    if (length == 0)
        snprintf(name, KA_LINE_NAME_SIZE, "own");
}

/* Lines of comment, such as a citation, become spaces, so that an error's place stays right. */
static bool from_json(ka_line *line, const ka_buffer *text, const char *name, ka_error *error)
{
    for (char *at = text->data; *at; at += *at == '\n') {
        size_t size = strcspn(at, "\n");
        if (ka_table_row_comment(at))
            memset(at, ' ', size);
        at += size;
    }
    cJSON *json = ka_json_parse(text->data, text->size, error);
    if (!json)
        return false;
    if (cJSON_IsObject(json) && !cJSON_GetObjectItemCaseSensitive(json, "name"))
        cJSON_AddStringToObject(json, "name", name);
    bool read = ka_line_from_json(line, json, error);
    cJSON_Delete(json);
    return read;
}

static bool check_columns(ka_table_file *table, ka_error *error)
{
    size_t title_line;
    bool titled = *ka_table_file_title(table, &title_line);
    /* Above unnamed columns, a title may be a header that gives them another order or meaning. */
    if (!ka_table_file_has_names(table) && ka_table_file_width(table) == 3 && !titled) {
        ka_table_file_assign(table, CENTER, 0);
        ka_table_file_assign(table, WIDTH, 1);
        ka_table_file_assign(table, AREA, 2);
    }
    if (ka_table_file_has(table, CENTER) && ka_table_file_has(table, WIDTH) && ka_table_file_has(table, AREA))
        return true;
    return ka_table_file_fail(table, error, "a line needs the columns center, fwhm and area%s",
                              ka_table_file_has(table, HALF_WIDTH) ? "; fwhm is twice the half width"
                              : ka_table_file_has(table, HEIGHT)   ? "; area goes as height times width"
                                                                   : "");
}

static bool from_table(ka_line *line, ka_table_file *table, const char *name, ka_error *error)
{
    double center_unit_ev, width_unit_ev;
    if (!check_columns(table, error) || !ka_table_file_unit_ev(table, CENTER, &center_unit_ev, error) ||
        !ka_table_file_unit_ev(table, WIDTH, &width_unit_ev, error))
        return false;
    if (center_unit_ev != 1 && !*ka_table_file_unit(table, WIDTH))
        return ka_table_file_fail(table, error, "the centres are not in eV, so the widths need a unit too");
    ka_lorentzian parts[KA_MAX_COMPONENTS];
    size_t count = 0;
    ka_read_status status;
    while ((status = ka_table_file_next(table, error)) == KA_READ_OK) {
        if (count == KA_MAX_COMPONENTS)
            return ka_table_file_fail(table, error, "more than %d components", KA_MAX_COMPONENTS);
        ka_lorentzian *part = &parts[count++];
        if (!ka_table_file_require(table, CENTER, &part->center_ev, error) ||
            !ka_table_file_require(table, WIDTH, &part->lorentz_fwhm_ev, error) ||
            !ka_table_file_require(table, AREA, &part->area, error))
            return false;
        if (part->center_ev <= 0 || part->lorentz_fwhm_ev < 0 || part->area < 0)
            return ka_table_file_fail(table, error,
                                      "a centre must be above 0, and a width or area at least 0");
        part->center_ev *= center_unit_ev;
        part->lorentz_fwhm_ev *= width_unit_ev;
    }
    if (status == KA_READ_FAILED)
        return false;
    const char *problem = ka_line_define(line, name, parts, count);
    return !problem || ka_fail(error, "%s: %s", ka_table_file_name(table), problem);
}

static const char *after_comments(const char *text)
{
    for (text += strspn(text, " \t\n"); ka_table_row_comment(text); text += strspn(text, " \t\n"))
        text += strcspn(text, "\n");
    return text;
}

static bool from_text(ka_line *line, const ka_buffer *text, const char *path, ka_error *error)
{
    char name[KA_LINE_NAME_SIZE];
    name_from_path(path, name);
    if (*after_comments(text->data) == '{')
        return from_json(line, text, name, error) || ka_fail_within(error, "%s", path);
    FILE *stream = fmemopen(text->data, text->size, "r");
    if (!stream)
        return ka_fail(error, "%s: %s", path, strerror(errno));
    ka_table_options options = {.kinds = kinds, .kind_count = KINDS};
    ka_table_file *table = ka_table_file_new(ka_text_file_new(stream, path), &options, error);
    bool read = table && from_table(line, table, name, error);
    ka_table_file_destroy(table);
    return read;
}

bool ka_line_read_from(ka_line *line, ka_text_file *file, ka_error *error)
{
    ka_buffer text = {0};
    ka_line found;
    bool read = ka_text_file_rest(file, KA_MAX_LINE_FILE_SIZE, &text, error) &&
                from_text(&found, &text, ka_text_file_name(file), error);
    if (read) {
        *line = found;
        ka_text_file_keep(file, found.name);
    }
    ka_buffer_free(&text);
    ka_text_file_destroy(file);
    return read;
}

bool ka_line_read(ka_line *line, const char *path, ka_error *error)
{
    ka_text_file *file = ka_text_file_open(path, error);
    return file && ka_line_read_from(line, file, error);
}

static bool is_path(const char *text)
{
    return access(text, F_OK) == 0 || (strpbrk(text, "/.") && !strchr(text, ':'));
}

bool ka_line_from_flag(ka_line *line, const char *text, ka_error *error)
{
    return ka_line_from_json(line, KA_TEXT_VALUE(text), error) ||
           (is_path(text) && ka_line_read(line, text, error));
}

static bool add_expected(void *list, const cJSON *item, ka_error *error)
{
    const char *text = item->valuestring;
    ka_emitter emitter;
    double number;
    if (ka_emitter_find(text, &emitter) || ka_text_to_double(text, &number) || !is_path(text))
        return cJSON_AddItemToArray(list, cJSON_CreateString(text));
    ka_line line;
    if (!ka_line_read(&line, text, error))
        return false;
    ka_buffer json = {0};
    ka_line_write(&json, NULL, &line);
    cJSON_AddItemToArray(list, cJSON_Parse(json.data));
    ka_buffer_free(&json);
    return true;
}

cJSON *ka_setting_from_flag(const ka_setting *setting, const char *text, ka_error *error)
{
    if (strcmp(setting->key, "expect") != 0)
        return cJSON_CreateString(text);
    cJSON *list = cJSON_CreateArray();
    if (ka_setting_read_list(list, KA_TEXT_VALUE(text), add_expected, error))
        return list;
    cJSON_Delete(list);
    return NULL;
}
