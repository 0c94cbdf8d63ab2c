#include "config/options.h"

#include "config/config_file.h"
#include "proto/base/suggest.h"
#include "proto/base/text.h"
#include "proto/files/line_file.h"
#include "proto/files/token.h"

#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <uv.h>

typedef struct flag flag;
typedef bool setter(ka_options *options, const flag *self, const char *text, ka_error *error);

struct flag {
    const char *name;
    const char *value; /* for the help; NULL for a switch */
    const char *help;
    setter *set;
    size_t offset;
    uint64_t most;
    bool repeats;
    bool early; /* it must be known before the file is read, and has no place in it */
    /* Only for a flag that takes a restart to change: whether two values of its field differ. */
    bool (*differs)(const void *running, const void *read);
    const ka_setting *setting;  /* if it comes from the table of settings */
    const ka_source_kind *kind; /* or from that of sources */
};

static void *field(const ka_options *options, const flag *self)
{
    return (char *)options + self->offset;
}

static void free_texts(ka_texts *texts)
{
    while (texts->count)
        free(texts->items[--texts->count]);
}

/* `text` is NULL to empty a flag that repeats, before its first use in the file or on the command line. */
static bool add_text(ka_options *options, const flag *self, const char *text, ka_error *error)
{
    ka_texts *texts = field(options, self);
    if (!text) {
        free_texts(texts);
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

static bool add_source(ka_options *options, const flag *self, const char *text, ka_error *error)
{
    return (!text || self->kind->check(text, error)) && add_text(options, self, text, error);
}

static bool set_text(ka_options *options, const flag *self, const char *text, ka_error *error)
{
    char **place = field(options, self);
    if (!*text)
        return ka_fail(error, "needs a value");
    free(*place);
    *place = strcmp(text, "off") == 0 ? NULL : ka_copy_text(text);
    return true;
}

static bool set_endpoint(ka_options *options, const flag *self, const char *text, ka_error *error)
{
    /* ZeroMQ binds to addresses and interfaces, not to host names. */
    char numeric[64];
    if (strncmp(text, "tcp://localhost:", 16) == 0) {
        snprintf(numeric, sizeof numeric, "tcp://127.0.0.1:%s", text + 16);
        text = numeric;
    }
    return ka_endpoint_check(text, error) && set_text(options, self, text, error);
}

static bool set_http(ka_options *options, const flag *self, const char *text, ka_error *error)
{
    const char *port = strrchr(text, ':');
    uint64_t number;
    if (strcmp(text, "off") != 0 && (!port || !ka_text_to_unsigned(port + 1, UINT16_MAX, &number)))
        return ka_fail(error, "\"%.80s\" is neither ADDRESS:PORT nor off", text);
    return set_text(options, self, text, error);
}

static bool set_count(ka_options *options, const flag *self, const char *text, ka_error *error)
{
    uint64_t *count = field(options, self);
    return (ka_text_to_unsigned(text, self->most, count) && *count > 0) ||
           ka_fail(error, "must be a whole number from 1 to %ju", (uintmax_t)self->most);
}

static bool set_switch(ka_options *options, const flag *self, const char *text, ka_error *error)
{
    return ka_text_to_bool(text, field(options, self)) || ka_fail(error, "must be true or false");
}

static bool set_checkpoint(ka_options *options, const flag *self, const char *text, ka_error *error)
{
    double *seconds = field(options, self);
    return (ka_text_to_double(text, seconds) && *seconds >= 0.05 && *seconds <= 86400) ||
           ka_fail(error, "must be from 0.05 to 86400 seconds");
}

static bool set_setting(ka_options *options, const flag *self, const char *text, ka_error *error)
{
    cJSON *value = ka_setting_from_flag(self->setting, text, error);
    bool read = value && ka_setting_set(self->setting, &options->settings, value, error);
    cJSON_Delete(value);
    return read;
}

static bool add_line(ka_options *options, const flag *self, const char *text, ka_error *error)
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

static bool add_share(ka_options *options, const flag *self, const char *text, ka_error *error)
{
    (void)self;
    if (!text)
        ka_channel_list_free(&options->share);
    return !text || ka_channel_list_add(&options->share, text, error);
}

static bool read_map(ka_options *options, const flag *self, const char *path, ka_error *error)
{
    (void)self;
    ka_map_free(&options->map);
    return ka_map_read(&options->map, path, error);
}

static bool set_check(ka_options *options, const flag *self, const char *text, ka_error *error)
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

static bool read_key(ka_options *options, const flag *self, const char *path, ka_error *error)
{
    (void)self;
    return options->has_key = can_do_without(options, path) || ka_keys_read(&options->key, path, true, error);
}

static bool read_allowed(ka_options *options, const flag *self, const char *path, ka_error *error)
{
    (void)self;
    ka_key_list_free(&options->allowed);
    return options->has_allowed = ka_key_list_read(&options->allowed, path, error);
}

static bool read_token(ka_options *options, const flag *self, const char *path, ka_error *error)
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
static const flag own_flags[] = {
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
enum { OWN_FLAGS = sizeof own_flags / sizeof *own_flags, MAX_FLAGS = 128 };

static const flag *find_among(const flag *flags, size_t count, const char *name)
{
    for (size_t i = 0; i < count; i++) {
        if (ka_text_same_key(name, flags[i].name))
            return &flags[i];
    }
    return NULL;
}

typedef struct {
    flag items[MAX_FLAGS];
    size_t count;
} flag_list;

/* Every flag: those of the sources, those of the settings, and kalphad's own. */
static void list_flags(flag_list *list)
{
    list->count = 0;
    for (size_t i = 0; ka_source_kinds[i]; i++) {
        const ka_source_kind *kind = ka_source_kinds[i];
        list->items[list->count++] = (flag){kind->flag,
                                            kind->value,
                                            kind->help,
                                            add_source,
                                            offsetof(ka_options, sources) + i * sizeof(ka_texts),
                                            .repeats = true,
                                            .differs = texts_differ,
                                            .kind = kind};
    }
    for (const ka_setting *setting = NULL;
         (setting = ka_settings_next(setting)) && list->count + OWN_FLAGS < MAX_FLAGS;) {
        if (!setting->not_in_kalphad && !find_among(own_flags, OWN_FLAGS, setting->flag))
            list->items[list->count++] =
                (flag){setting->flag, setting->value, setting->help, set_setting, .setting = setting};
    }
    for (size_t i = 0; i < OWN_FLAGS; i++)
        list->items[list->count++] = own_flags[i];
}

void ka_options_help(FILE *out)
{
    fputs("Usage: kalphad [OPTION...]\n\n"
          "Fit the energy resolution of every channel in a pulse stream, and publish it live.\n\nOptions:\n",
          out);
    flag_list flags;
    list_flags(&flags);
    for (const flag *each = flags.items; each < flags.items + flags.count; each++) {
        char usage[64];
        snprintf(usage, sizeof usage, "--%s %s", each->name, each->value ? each->value : "");
        fprintf(out, "  %-24s  %s", usage, each->help);
        if (each->setting && each->setting->usual)
            fprintf(out, " (%s)", each->setting->usual);
        fputc('\n', out);
    }
}

/* One reading of the file or the command line. */
typedef struct {
    ka_options *options;
    const flag_list *flags;
    bool seen[MAX_FLAGS];
} reading;

static bool apply(reading *in, const flag *found, const char *text, ka_error *error)
{
    if (!text && found->value)
        return ka_fail(error, "needs a value: %s", found->value);
    if (found->repeats && !in->seen[found - in->flags->items])
        found->set(in->options, found, NULL, error);
    in->seen[found - in->flags->items] = true;
    return found->set(in->options, found, text ? text : "true", error);
}

/* The flag that a mistyped name is nearest to, or NULL. */
static const char *nearest_flag(const flag_list *flags, const char *typed)
{
    ka_suggestion nearest = {.typed = typed + strspn(typed, "-")};
    for (size_t i = 0; i < flags->count; i++)
        ka_suggest(&nearest, flags->items[i].name);
    return nearest.best;
}

static bool take_key(void *context, const char *key, const char *text, ka_error *error)
{
    const flag_list *flags = ((reading *)context)->flags;
    const flag *found = find_among(flags->items, flags->count, key);
    if (!found && nearest_flag(flags, key))
        return ka_fail(error, "unknown setting \"%.60s\"; did you mean %s?", key, nearest_flag(flags, key));
    if (!found || found->early)
        return ka_fail(error, "unknown setting \"%.60s\"", key);
    return apply(context, found, text, error) || ka_fail_within(error, "%s", key);
}

static bool read_flags(ka_options *options, const flag_list *flags, int argc, char **argv, bool early,
                       ka_error *error)
{
    reading in = {.options = options, .flags = flags};
    for (int i = 1; i < argc; i++) {
        const char *word = strcmp(argv[i], "-h") == 0 ? "--help" : argv[i], *text = strchr(word, '=');
        char name[64];
        snprintf(name, sizeof name, "%.*s", (int)strcspn(word, "="), word);
        const flag *found =
            strncmp(name, "--", 2) == 0 ? find_among(flags->items, flags->count, name + 2) : NULL;
        if (!found && name[0] == '-' && nearest_flag(flags, name))
            return ka_fail(error, "unknown flag %s; did you mean --%s?", name, nearest_flag(flags, name));
        if (!found)
            return ka_fail(error, "unknown %s %s; see kalphad --help", name[0] == '-' ? "flag" : "argument",
                           name);
        if (text)
            text++;
        else if (found->value && i + 1 < argc && strncmp(argv[i + 1], "--", 2) != 0)
            text = argv[++i];
        if (found->early == early && !apply(&in, found, text, error))
            return ka_fail_within(error, "%s", name);
    }
    return true;
}

static char *default_state_dir(void)
{
    const char *service = getenv("STATE_DIRECTORY"), *xdg = getenv("XDG_STATE_HOME"), *home = getenv("HOME");
    ka_buffer path = {0};
    if (service && *service)
        ka_buffer_add(&path, service, strcspn(service, ":"));
    else if (xdg && *xdg == '/')
        ka_buffer_printf(&path, "%s/kalpha", xdg);
    else if (home && *home)
        ka_buffer_printf(&path, "%s/.local/state/kalpha", home);
    return path.data;
}

/* Those that this process may run on. */
static uint64_t count_cores(void)
{
    cpu_set_t cores;
    long count =
        sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : sysconf(_SC_NPROCESSORS_ONLN);
    return count > 0 ? (uint64_t)count : 1;
}

static void set_defaults(ka_options *options)
{
    uint64_t memory = uv_get_total_memory(), allowed = uv_get_constrained_memory();
    *options = (ka_options){.updates = ka_copy_text("tcp://127.0.0.1:5610"),
                            .commands = ka_copy_text("tcp://127.0.0.1:5611"),
                            .http = ka_copy_text("127.0.0.1:5612"),
                            .state_dir = default_state_dir(),
                            .threads = count_cores(),
                            .max_channels = 65536,
                            .memory_limit_mb = (allowed && allowed < memory ? allowed : memory) / 2 / KA_MB,
                            .history_limit_mb = 1024,
                            .checkpoint_s = 30};
    ka_settings_init(&options->settings);
}

static bool is_local(const char *endpoint)
{
    static const char *const local[] = {"ipc://", "tcp://127.", "tcp://[::1]:", "tcp://lo:"};
    for (size_t i = 0; i < sizeof local / sizeof *local; i++) {
        if (strncmp(endpoint, local[i], strlen(local[i])) == 0)
            return true;
    }
    return false;
}

static bool check(ka_options *options, ka_error *error)
{
    size_t sources = 0;
    for (size_t kind = 0; kind < KA_MAX_SOURCE_KINDS; kind++)
        sources += options->sources[kind].count;
    size_t with_records = 0;
    for (size_t kind = 0; ka_source_kinds[kind]; kind++)
        with_records += ka_source_kinds[kind]->has_records ? options->sources[kind].count : 0;
    if (options->records && !with_records)
        return ka_fail(error, "--records needs --dastard");
    if (!sources)
        options->sources[0] = (ka_texts){{ka_copy_text(KA_DEFAULT_EVENTS)}, 1};
    if (options->has_key != options->has_allowed)
        return ka_fail(error, "--curve-key and --allow-keys go together");
    if (!is_local(options->commands) && !options->has_key && !options->insecure)
        return ka_fail(
            error, "--commands %s is open to other hosts; give --curve-key and --allow-keys, or --insecure",
            options->commands);
    return ka_settings_check(&options->settings, error);
}

static ka_options *read_options(int argc, char **argv, bool reloading, ka_error *error)
{
    ka_options *options = ka_allocate(1, sizeof *options);
    set_defaults(options);
    options->reloading = reloading;
    flag_list flags;
    list_flags(&flags);
    bool ok = read_flags(options, &flags, argc, argv, true, error);
    if (ok && (options->help || options->version))
        return options;
    if (ok && options->config)
        ok = ka_config_file_read(options->config, take_key, &(reading){.options = options, .flags = &flags},
                                 error);
    if (ok && read_flags(options, &flags, argc, argv, false, error) && check(options, error))
        return options;
    ka_options_destroy(options);
    return NULL;
}

ka_options *ka_options_read(int argc, char **argv, ka_error *error)
{
    return read_options(argc, argv, false, error);
}

ka_options *ka_options_read_again(int argc, char **argv, ka_error *error)
{
    return read_options(argc, argv, true, error);
}

void ka_options_destroy(ka_options *options)
{
    for (size_t kind = 0; kind < KA_MAX_SOURCE_KINDS; kind++)
        free_texts(&options->sources[kind]);
    free_texts(&options->http_hosts);
    char *texts[] = {options->config, options->updates, options->commands,
                     options->http,   options->token,   options->state_dir};
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        free(texts[i]);
    ka_channel_list_free(&options->share);
    ka_map_free(&options->map);
    ka_key_list_free(&options->allowed);
    free(options);
}

const char *ka_options_fixed_change(const ka_options *running, const ka_options *read)
{
    flag_list flags;
    list_flags(&flags);
    for (const flag *each = flags.items; each < flags.items + flags.count; each++) {
        bool unknown = read->secret_unread && (each->set == read_key || each->set == read_token);
        if (each->differs && !unknown && each->differs(field(running, each), field(read, each)))
            return each->name;
    }
    return NULL;
}

void ka_options_take_reloadable(ka_options *running, ka_options *read)
{
    running->settings = read->settings;
    running->checkpoint_s = read->checkpoint_s;
    running->memory_limit_mb = read->memory_limit_mb;
    running->history_limit_mb = read->history_limit_mb;
    ka_map_free(&running->map);
    ka_key_list_free(&running->allowed);
    running->map = read->map;
    running->allowed = read->allowed;
    read->map = (ka_map){0};
    read->allowed = (ka_key_list){0};
}
