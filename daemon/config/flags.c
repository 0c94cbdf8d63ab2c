#include "config/flags.h"

#include "proto/base/text.h"
#include "proto/files/line_file.h"
#include "proto/files/token.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void *field(const ka_options *options, const ka_flag_row *self)
{
    return (char *)options + self->offset;
}

static bool add_text(ka_options *options, const ka_flag_row *self, const char *text, ka_error *error)
{
    ka_texts *texts = field(options, self);
    if (!text) {
        ka_texts_free(texts);
        return true;
    }
    for (size_t i = 0; i < texts->count; i++) {
        if (strcmp(texts->items[i], text) == 0)
            return ka_fail(error, "%.80s is given twice", text);
    }
    if (texts->count == KA_MAX_SOURCES || strlen(text) > 300)
        return ka_fail(error, "the limit is %d, of 300 bytes each", KA_MAX_SOURCES);
    texts->items[texts->count++] = ka_copy_text(text);
    return true;
}

static bool add_source(ka_options *options, const ka_flag_row *self, const char *text, ka_error *error)
{
    return (!text || self->kind->check(text, error)) && add_text(options, self, text, error);
}

static bool set_text(ka_options *options, const ka_flag_row *self, const char *text, ka_error *error)
{
    char **place = field(options, self);
    if (!*text)
        return ka_fail(error, "needs a value");
    free(*place);
    *place = strcmp(text, "off") == 0 ? NULL : ka_copy_text(text);
    return true;
}

static bool set_endpoint(ka_options *options, const ka_flag_row *self, const char *text, ka_error *error)
{
    /* ZeroMQ binds to addresses and interfaces, not to host names. */
    char numeric[64];
    if (strncmp(text, "tcp://localhost:", 16) == 0) {
        snprintf(numeric, sizeof numeric, "tcp://127.0.0.1:%s", text + 16);
        text = numeric;
    }
    return ka_endpoint_check(text, error) && set_text(options, self, text, error);
}

static bool set_http(ka_options *options, const ka_flag_row *self, const char *text, ka_error *error)
{
    const char *port = strrchr(text, ':');
    uint64_t number;
    if (strcmp(text, "off") != 0 && (!port || !ka_text_to_unsigned(port + 1, UINT16_MAX, &number)))
        return ka_fail(error, "\"%.80s\" is neither ADDRESS:PORT nor off", text);
    return set_text(options, self, text, error);
}

static bool set_count(ka_options *options, const ka_flag_row *self, const char *text, ka_error *error)
{
    uint64_t *count = field(options, self);
    return (ka_text_to_unsigned(text, self->most, count) && *count > 0) ||
           ka_fail(error, "must be a whole number from 1 to %ju", (uintmax_t)self->most);
}

static bool set_switch(ka_options *options, const ka_flag_row *self, const char *text, ka_error *error)
{
    return ka_text_to_bool(text, field(options, self)) || ka_fail(error, "must be true or false");
}

static bool set_checkpoint(ka_options *options, const ka_flag_row *self, const char *text, ka_error *error)
{
    double *seconds = field(options, self);
    return (ka_text_to_double(text, seconds) && *seconds >= 0.05 && *seconds <= 86400) ||
           ka_fail(error, "must be from 0.05 to 86400 seconds");
}

static bool set_setting(ka_options *options, const ka_flag_row *self, const char *text, ka_error *error)
{
    cJSON *value = ka_setting_from_flag(self->setting, text, error);
    bool read = value && ka_setting_set(self->setting, &options->settings, value, error);
    cJSON_Delete(value);
    return read;
}

static bool add_line(ka_options *options, const ka_flag_row *self, const char *text, ka_error *error)
{
    (void)self;
    ka_settings *settings = &options->settings;
    if (!text) {
        options->lines_given = settings->extra_line_count = 0;
        return true;
    }
    if (options->lines_given == KA_MAX_LINES)
        return ka_fail(error, "at most %d lines can be followed", KA_MAX_LINES);
    settings->extra_line_count = options->lines_given++;
    ka_line *line = settings->extra_line_count ? &settings->extra_lines[settings->extra_line_count - 1]
                                               : &settings->fit.line;
    return ka_line_from_flag(line, text, error);
}

static bool add_share(ka_options *options, const ka_flag_row *self, const char *text, ka_error *error)
{
    (void)self;
    if (!text)
        ka_channel_list_free(&options->share);
    return !text || ka_channel_list_add(&options->share, text, error);
}

static bool read_map(ka_options *options, const ka_flag_row *self, const char *path, ka_error *error)
{
    (void)self;
    ka_map_free(&options->map);
    return ka_map_read(&options->map, path, error);
}

static bool set_check(ka_options *options, const ka_flag_row *self, const char *text, ka_error *error)
{
    options->reloading = strcmp(text, "reload") == 0;
    return set_switch(options, self, options->reloading ? "true" : text, error);
}

/* A secret takes a restart to change, and systemd may show it only to the start. Were a reload to need it, a
 * revoked key would stay valid. */
static bool can_do_without(ka_options *options, const char *path)
{
    bool hidden = options->reloading && access(path, R_OK) != 0;
    options->secret_unread |= hidden;
    return hidden;
}

static bool read_key(ka_options *options, const ka_flag_row *self, const char *path, ka_error *error)
{
    (void)self;
    return options->has_key = can_do_without(options, path) || ka_keys_read(&options->key, path, true, error);
}

static bool read_allowed(ka_options *options, const ka_flag_row *self, const char *path, ka_error *error)
{
    (void)self;
    ka_key_list_free(&options->allowed);
    return options->has_allowed = ka_key_list_read(&options->allowed, path, error);
}

static bool read_token(ka_options *options, const ka_flag_row *self, const char *path, ka_error *error)
{
    (void)self;
    if (can_do_without(options, path))
        return true;
    free(options->token);
    options->token = ka_token_read(path, error);
    return options->token != NULL;
}

static bool text_differs(const void *running, const void *read)
{
    const char *a = *(char *const *)running, *b = *(char *const *)read;
    return a && b ? strcmp(a, b) != 0 : a != b;
}

static bool texts_differ(const void *running, const void *read)
{
    const ka_texts *a = running, *b = read;
    bool differ = a->count != b->count;
    for (size_t i = 0; !differ && i < a->count; i++)
        differ = text_differs(&a->items[i], &b->items[i]);
    return differ;
}

static bool count_differs(const void *running, const void *read)
{
    return *(const uint64_t *)running != *(const uint64_t *)read;
}

static bool switch_differs(const void *running, const void *read)
{
    return *(const bool *)running != *(const bool *)read;
}

static bool key_differs(const void *running, const void *read)
{
    return strcmp(((const ka_keys *)running)->secret_key, ((const ka_keys *)read)->secret_key) != 0;
}

static bool share_differs(const void *running, const void *read)
{
    const ka_channel_list *a = running, *b = read;
    return a->count != b->count ||
           (a->count && memcmp(a->ranges, b->ranges, a->count * sizeof *a->ranges) != 0);
}

#define AT(member) .offset = offsetof(ka_options, member)

/* The flags that only kalphad has. One here replaces a setting's flag of the same name. */
static const ka_flag_row own_flags[] = {
    {"records", NULL, "take whole records from each DASTARD, and learn optimal filters from them", set_switch,
     AT(records), .differs = switch_differs},
    {"line", "NAME", "a line's name, gaussian:EV or a file; repeatable (MnKAlpha)", .set = add_line,
     .repeats = true},
    {"updates", "ENDPOINT", "where to publish results (tcp://127.0.0.1:5610)", set_endpoint, AT(updates),
     .differs = text_differs},
    {"commands", "ENDPOINT", "where to take commands (tcp://127.0.0.1:5611)", set_endpoint, AT(commands),
     .differs = text_differs},
    {"http", "ADDRESS:PORT", "the dashboard, /metrics and /healthz, or off (127.0.0.1:5612)", set_http,
     AT(http), .differs = text_differs},
    {"state-dir", "DIR", "history and checkpoint, or off ($STATE_DIRECTORY, else the XDG state folder)",
     set_text, AT(state_dir), .differs = text_differs},
    {"config", "FILE", "read settings from a file; flags win over it", set_text, AT(config), .early = true},
    {"map", "FILE", "the pixels' places, as a DASTARD map file", .set = read_map},
    {"channels", "LIST", "take only these channels, such as 0-2047; repeatable", add_share, AT(share),
     .repeats = true, .differs = share_differs},
    {"threads", "N", "fit workers (the number of cores)", set_count, AT(threads), .most = 1024,
     .differs = count_differs},
    {"max-channels", "N", "most channels to keep (65536)", set_count, AT(max_channels), .most = 1 << 20,
     .differs = count_differs},
    {"memory-limit", "MB", "most memory for channels (half of the machine's)", set_count, AT(memory_limit_mb),
     .most = 1 << 30},
    {"history-limit", "MB", "most disk for the store (1024)", set_count, AT(history_limit_mb),
     .most = 1 << 30},
    {"checkpoint", "SECONDS", "the most that a crash can lose (30)", set_checkpoint, AT(checkpoint_s)},
    {"curve-key", "FILE", "the daemon's key pair, from kalpha keygen", read_key, AT(key),
     .differs = key_differs},
    {"allow-keys", "FILE", "the public keys of the clients that may connect", .set = read_allowed},
    {"insecure", NULL, "take commands from other hosts without keys", set_switch, AT(insecure)},
    {"http-token-file", "FILE", "a token that HTTP clients must show", read_token, AT(token),
     .differs = text_differs},
    {"http-public", NULL, "let HTTP clients without the token read", set_switch, AT(http_public),
     .differs = switch_differs},
    {"http-host", "NAME", "a further name by which the dashboard is reached; repeatable", add_text,
     AT(http_hosts), .repeats = true, .differs = texts_differ},
    {"check-config", NULL, "check the settings, and exit; with =reload, as a reload would", set_check,
     AT(check_config), .early = true},
    {"version", NULL, "print the version, and exit", set_switch, AT(version), .early = true},
    {"help", NULL, "print this, and exit", set_switch, AT(help), .early = true},
};
enum { OWN_FLAGS = sizeof own_flags / sizeof *own_flags };

static const ka_flag_row *find_among(const ka_flag_row *flags, size_t count, const char *name)
{
    for (size_t i = 0; i < count; i++) {
        if (ka_text_same_key(name, flags[i].name))
            return &flags[i];
    }
    return NULL;
}

void ka_flag_table_init(ka_flag_table *table)
{
    table->count = 0;
    for (size_t i = 0; ka_source_kinds[i]; i++) {
        const ka_source_kind *kind = ka_source_kinds[i];
        table->items[table->count++] = (ka_flag_row){kind->flag,
                                                     kind->value,
                                                     kind->help,
                                                     add_source,
                                                     offsetof(ka_options, sources) + i * sizeof(ka_texts),
                                                     .repeats = true,
                                                     .differs = texts_differ,
                                                     .kind = kind};
    }
    for (const ka_setting *setting = NULL;
         (setting = ka_settings_next(setting)) && table->count + OWN_FLAGS < KA_MAX_DAEMON_FLAGS;) {
        if (!setting->not_in_kalphad && !find_among(own_flags, OWN_FLAGS, setting->flag))
            table->items[table->count++] =
                (ka_flag_row){setting->flag, setting->value, setting->help, set_setting, .setting = setting};
    }
    for (size_t i = 0; i < OWN_FLAGS; i++)
        table->items[table->count++] = own_flags[i];
}

const ka_flag_row *ka_flag_table_find(const ka_flag_table *table, const char *name)
{
    return find_among(table->items, table->count, name);
}

bool ka_flag_needs_restart(const ka_flag_row *flag, const ka_options *running, const ka_options *read)
{
    bool unknown = read->secret_unread && (flag->set == read_key || flag->set == read_token);
    return flag->differs && !unknown && flag->differs(field(running, flag), field(read, flag));
}
