#include "config/config_file.h"

#include <ctype.h>
#include <ini.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_LINE_BYTES = 4096, MAX_LINES = 10000 };

typedef struct {
    ka_text_file *file;
    ka_config_handler *handler;
    void *context;
    ka_error *error;
    bool failed;
    char *value; /* of the line that inih has; NULL for a key alone */
} reading;

static void cut_comment(char *text)
{
    for (char *at = text; *at; at++) {
        if ((*at == '#' || *at == ';') && (at == text || at[-1] == ' ')) {
            *at = '\0';
            return;
        }
    }
}

/* What is between quotes, a word processor's too, if only a comment follows them; else NULL. */
static char *unquote(char *text)
{
    static const char *const quotes[][2] = {
        {"\"", "\""}, {"'", "'"}, {"\u201c", "\u201d"}, {"\u2018", "\u2019"}};
    for (size_t i = 0; i < sizeof quotes / sizeof *quotes; i++) {
        if (strncmp(text, quotes[i][0], strlen(quotes[i][0])) != 0)
            continue;
        text += strlen(quotes[i][0]);
        for (char *end = text; (end = strstr(end, quotes[i][1])); end++) {
            char *rest = ka_copy_text(end + strlen(quotes[i][1]));
            bool closes = strchr("#;", *ka_text_trim(rest)) != NULL;
            free(rest);
            if (closes) {
                *end = '\0';
                return text;
            }
        }
        break;
    }
    return NULL;
}

static char *plain_text(char *text)
{
    ka_text_plain_spaces(text);
    cut_comment(text);
    return ka_text_trim(text);
}

/* inih knows no quotes, and would cut a quoted value at a semicolon, so it is shown only the key. */
static char *take_value(reading *in, char *line)
{
    line = ka_text_trim(line);
    char *mark = line + strcspn(line, "=:#;");
    in->value = NULL;
    if (*line != '[' && (*mark == '=' || *mark == ':')) {
        *mark = '\0';
        char *text = ka_text_trim(mark + 1), *quoted = unquote(text);
        in->value = quoted ? quoted : plain_text(text);
    }
    return plain_text(line);
}

/* Lines go to inih trimmed, so that it never takes an indented one for the rest of the last value. */
static char *next_line(char *room, int size, void *context)
{
    reading *in = context;
    char *line;
    ka_read_status status = in->failed ? KA_READ_END : ka_text_file_next(in->file, &line, in->error);
    in->failed |= status == KA_READ_FAILED;
    if (status != KA_READ_OK)
        return NULL;
    line = take_value(in, line);
    bool is_key = in->value || (*line && *line != '[' && !strchr(line, ' '));
    if (snprintf(room, (size_t)size, "%s%s", line, is_key ? "=" : "") >= size - 1 ||
        (in->value && strlen(in->value) > MAX_LINE_BYTES - 2))
        in->failed = !ka_fail(in->error, "the line is longer than %d bytes", size - 2);
    else if (ka_text_file_line(in->file) > MAX_LINES)
        in->failed = !ka_fail(in->error, "the file has more than %d lines", MAX_LINES);
    if (in->failed)
        ka_text_file_blame(in->file, in->error);
    return in->failed ? NULL : room;
}

static int take_pair(void *context, const char *section, const char *name, const char *text)
{
    (void)section, (void)text;
    reading *in = context;
    char *key = ka_copy_text(name);
    for (char *at = key; *at; at++)
        *at = (char)tolower((unsigned char)*at);
    if (in->value)
        ka_text_file_keep(in->file, in->value);
    if (!in->handler(in->context, key + strspn(key, "-"), in->value, in->error))
        in->failed = !ka_text_file_blame(in->file, in->error);
    free(key);
    return 1;
}

bool ka_config_file_read_from(ka_text_file *file, ka_config_handler *handler, void *context, ka_error *error)
{
    reading in = {.file = file, .handler = handler, .context = context, .error = error};
#ifdef KALPHA_INIH_AT_RUN_TIME
    ini_max_line = MAX_LINE_BYTES;
#endif
    int bad_line = ini_parse_stream(next_line, &in, take_pair, &in);
    if (bad_line)
        in.failed =
            !ka_fail(error, "%s:%d: a setting looks like `window = 600`", ka_text_file_name(file), bad_line);
    ka_text_file_destroy(file);
    return !in.failed;
}

bool ka_config_file_read(const char *path, ka_config_handler *handler, void *context, ka_error *error)
{
    ka_text_file *file = ka_text_file_open(path, error);
    return file && ka_config_file_read_from(file, handler, context, error);
}
