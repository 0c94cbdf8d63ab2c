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
    bool alone; /* the line is a key with no value, which inih would refuse */
} reading;

static void cut_comment(char *line)
{
    bool quoted = false;
    for (char *at = line; *at; at++) {
        quoted ^= *at == '"';
        if (!quoted && (*at == '#' || *at == ';') && (at == line || at[-1] == ' ' || at[-1] == '\t')) {
            *at = '\0';
            return;
        }
    }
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
    cut_comment(line);
    line = ka_text_trim(line);
    bool alone = *line && *line != '[' && !strpbrk(line, "=: \t");
    if (snprintf(room, (size_t)size, "%s%s", line, alone ? "=" : "") >= size - 1)
        in->failed = !ka_fail(in->error, "the line is longer than %d bytes", size - 2);
    else if (ka_text_file_line(in->file) > MAX_LINES)
        in->failed = !ka_fail(in->error, "the file has more than %d lines", MAX_LINES);
    in->alone = alone;
    if (in->failed)
        ka_text_file_blame(in->file, in->error);
    return in->failed ? NULL : room;
}

static int take_pair(void *context, const char *section, const char *name, const char *text)
{
    (void)section;
    reading *in = context;
    char *key = ka_copy_text(name), *copy = ka_copy_text(text ? text : ""), *value = ka_text_trim(copy);
    for (char *at = key; *at; at++)
        *at = (char)tolower((unsigned char)*at);
    size_t length = strlen(value);
    if (length >= 2 && (*value == '"' || *value == '\'') && value[length - 1] == *value) {
        value[length - 1] = '\0';
        value++;
    }
    char *bare = ka_text_trim(key);
    if (!in->handler(in->context, bare + strspn(bare, "-"), in->alone ? NULL : value, in->error))
        in->failed = !ka_text_file_blame(in->file, in->error);
    free(key);
    free(copy);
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
