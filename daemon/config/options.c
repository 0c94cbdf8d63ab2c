#include "config/options.h"

#include "config/config_file.h"
#include "proto/base/text.h"
#include "proto/dastard/address.h"
#include "proto/files/line_file.h"
#include "proto/files/token.h"

#include <stdlib.h>
#include <string.h>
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
};

static void *field(const ka_options *options, const flag *self)
{
    return (char *)options + self->offset;
}

/* `text` is NULL to empty a flag that repeats, before its first use in the file or on the command line. */
static bool add_text(ka_options *options, const flag *self, const char *text, ka_error *error)
{
    ka_texts *texts = field(options, self);
    while (!text && texts->count)
        free(texts->items[--texts->count]);
    if (!text)
        return true;
    for (size_t i = 0; i < texts->count; i++) {
        if (strcmp(texts->items[i], text) == 0)
            return ka_fail(error, "%.80s is given twice", text);
    }
    if (texts->count == KA_MAX_SOURCES || strlen(text) > 300)
        return ka_fail(error, "the limit is %d, of 300 bytes each", KA_MAX_SOURCES);
    texts->items[texts->count++] = ka_copy_text(text);
    return true;
}

static bool is_endpoint(const char *text, ka_error *error)
{
    const char *port = strrchr(text, ':');
    uint64_t number;
    if ((strncmp(text, "ipc://", 6) == 0 && text[6]) ||
        (strncmp(text, "tcp://", 6) == 0 && port > text + 6 &&
         (strcmp(port, ":*") == 0 || ka_text_to_unsigned(port + 1, UINT16_MAX, &number))))
        return true;
    return ka_fail(error, "\"%.80s\" is not an endpoint, such as tcp://127.0.0.1:5600 or ipc:///run/events",
                   text);
}

static bool add_source(ka_options *options, const flag *self, const char *text, ka_error *error)
{
    return (!text || is_endpoint(text, error)) && add_text(options, self, text, error);
}

static bool add_dastard(ka_options *options, const flag *self, const char *text, ka_error *error)
{
    ka_dastard_address address;
    return (!text || ka_dastard_address_parse(&address, text, error)) && add_text(options, self, text, error);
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
    return is_endpoint(text, error) && set_text(options, self, text, error);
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

static bool set_live(ka_options *options, const flag *self, const char *text, ka_error *error)
{
    const cJSON value = {.type = cJSON_String, .valuestring = (char *)text};
    if (ka_settings_set(&options->settings, self->name, &value, error))
        return true;
    /* The caller names the flag. */
    size_t named = strlen(self->name) + 2;
    memmove(error->message, error->message + named, sizeof error->message - named);
    return false;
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

static bool read_key(ka_options *options, const flag *self, const char *path, ka_error *error)
{
    (void)self;
    return options->has_key = ka_keys_read(&options->key, path, true, error);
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
    free(options->token);
    options->token = ka_token_read(path, error);
    return options->token != NULL;
}

#define AT(member) .offset = offsetof(ka_options, member)

static const flag flags[] = {
    {"source", "ENDPOINT", "an event stream; repeatable (tcp://127.0.0.1:5600)", add_source, AT(sources),
     .repeats = true},
    {"dastard", "HOST[:BASE]", "a DASTARD; repeatable; +N after it adds N to its channels (base port 5500)",
     add_dastard, AT(dastards), .repeats = true},
    {"updates", "ENDPOINT", "where to publish results (tcp://127.0.0.1:5610)", set_endpoint, AT(updates)},
    {"commands", "ENDPOINT", "where to take commands (tcp://127.0.0.1:5611)", set_endpoint, AT(commands)},
    {"http", "ADDRESS:PORT", "the dashboard, /metrics and /healthz, or off (127.0.0.1:5612)", set_http,
     AT(http)},
    {"state-dir", "DIR", "history and checkpoint, or off ($STATE_DIRECTORY, else the XDG state folder)",
     set_text, AT(state_dir)},
    {"config", "FILE", "read settings from a file; flags win over it", set_text, AT(config)},
    {"window", "SECONDS", "span of the ring of histograms (600)", .set = set_live},
    {"interval", "SECONDS", "period of fits (1)", .set = set_live},
    {"min-counts", "N", "fewest counts in range for a fit (100)", .set = set_live},
    {"line", "NAME", "a line's name, gaussian:EV or a file; repeatable (MnKAlpha)", .set = add_line,
     .repeats = true},
    {"range", "LO:HI", "the first line's range in eV (the line's own)", .set = set_live},
    {"bin-width", "EV", "the first line's bin width (the line's own)", .set = set_live},
    {"method", "NAME", "mle, iterative, neyman, pearson, mighell or gauss-mle (mle)", .set = set_live},
    {"tail", NULL, "fit a low-energy tail", .set = set_live},
    {"free-scale", NULL, "fit the energy scale", .set = set_live},
    {"sloped-background", NULL, "fit the background's slope", .set = set_live},
    {"hold", "NAME=VALUE", "keep a parameter of the first line at a value; repeatable", .set = set_live},
    {"expect", "LINE,...", "the lines that the sources give, to help self-calibration", .set = set_live},
    {"height", "NAME", "DASTARD's pulse height: auto, filt_value or pulse_rms (auto)", .set = set_live},
    {"map", "FILE", "the pixels' places, as a DASTARD map file", .set = read_map},
    {"group-size", "N", "channels in each multiplexer column", .set = set_live},
    {"group-first", "N", "the first column's first channel (the lowest seen)", .set = set_live},
    {"alert-fwhm", "EV", "alert on channels that are worse than this", .set = set_live},
    {"stale-after", "SECONDS", "silence after which a source's results are stale (5)", .set = set_live},
    {"channels", "LIST", "take only these channels, such as 0-2047; repeatable", .set = add_share,
     .repeats = true},
    {"threads", "N", "fit workers (the number of cores)", set_count, AT(threads), .most = 1024},
    {"max-channels", "N", "most channels to keep (65536)", set_count, AT(max_channels), .most = 1 << 20},
    {"memory-limit", "MB", "most memory for channels (half of the machine's)", set_count, AT(memory_limit_mb),
     .most = 1 << 30},
    {"history-limit", "MB", "most disk for the store (1024)", set_count, AT(history_limit_mb),
     .most = 1 << 30},
    {"checkpoint", "SECONDS", "the most that a crash can lose (30)", set_checkpoint, AT(checkpoint_s)},
    {"curve-key", "FILE", "the daemon's key pair, from kalpha keygen", .set = read_key},
    {"allow-keys", "FILE", "the public keys of the clients that may connect", .set = read_allowed},
    {"insecure", NULL, "take commands from other hosts without keys", set_switch, AT(insecure)},
    {"http-token-file", "FILE", "a token that HTTP clients must show", .set = read_token},
    {"http-public", NULL, "let HTTP clients without the token read", set_switch, AT(http_public)},
    {"http-host", "NAME", "a further name by which the dashboard is reached; repeatable", add_text,
     AT(http_hosts), .repeats = true},
    {"check-config", NULL, "check the settings, and exit", set_switch, AT(check_config)},
    {"version", NULL, "print the version, and exit", set_switch, AT(version)},
    {"help", NULL, "print this, and exit", set_switch, AT(help)},
};
enum { FLAG_COUNT = sizeof flags / sizeof *flags };

void ka_options_help(FILE *out)
{
    fputs("Usage: kalphad [OPTION...]\n\n"
          "Fit the energy resolution of every channel in a pulse stream, and publish it live.\n\nOptions:\n",
          out);
    for (const flag *each = flags; each < flags + FLAG_COUNT; each++) {
        char usage[64];
        snprintf(usage, sizeof usage, "--%s %s", each->name, each->value ? each->value : "");
        fprintf(out, "  %-24s  %s\n", usage, each->help);
    }
}

static const flag *find_flag(const char *name)
{
    for (const flag *each = flags; each < flags + FLAG_COUNT; each++) {
        if (ka_text_same_key(name, each->name))
            return each;
    }
    return NULL;
}

/* These must be known before the file is read, and have no place in it. */
static bool is_early(const flag *found)
{
    static const char *const names[] = {"config", "check-config", "version", "help"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        if (strcmp(found->name, names[i]) == 0)
            return true;
    }
    return false;
}

/* One pass over the file or the command line. */
typedef struct {
    ka_options *options;
    bool seen[FLAG_COUNT];
} pass;

static bool apply(pass *in, const flag *found, const char *text, ka_error *error)
{
    if (!text && found->value)
        return ka_fail(error, "needs a value: %s", found->value);
    if (found->repeats && !in->seen[found - flags])
        found->set(in->options, found, NULL, error);
    in->seen[found - flags] = true;
    return found->set(in->options, found, text ? text : "true", error);
}

static bool take_key(void *context, const char *key, const char *text, ka_error *error)
{
    const flag *found = find_flag(key);
    if (!found || is_early(found))
        return ka_fail(error, "unknown setting \"%.60s\"", key);
    return apply(context, found, text, error) || ka_fail_within(error, "%s", key);
}

static bool read_flags(ka_options *options, int argc, char **argv, bool early, ka_error *error)
{
    pass in = {.options = options};
    for (int i = 1; i < argc; i++) {
        const char *word = strcmp(argv[i], "-h") == 0 ? "--help" : argv[i], *text = strchr(word, '=');
        char name[64];
        snprintf(name, sizeof name, "%.*s", (int)strcspn(word, "="), word);
        const flag *found = strncmp(name, "--", 2) == 0 ? find_flag(name + 2) : NULL;
        if (!found)
            return ka_fail(error, "unknown %s %s; see kalphad --help", name[0] == '-' ? "flag" : "argument",
                           name);
        if (text)
            text++;
        else if (found->value && i + 1 < argc && strncmp(argv[i + 1], "--", 2) != 0)
            text = argv[++i];
        if (is_early(found) == early && !apply(&in, found, text, error))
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

static void set_defaults(ka_options *options)
{
    uint64_t memory = uv_get_total_memory(), allowed = uv_get_constrained_memory();
    *options = (ka_options){.updates = ka_copy_text("tcp://127.0.0.1:5610"),
                            .commands = ka_copy_text("tcp://127.0.0.1:5611"),
                            .http = ka_copy_text("127.0.0.1:5612"),
                            .state_dir = default_state_dir(),
                            .threads = uv_available_parallelism(),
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
    if (!options->sources.count && !options->dastards.count)
        options->sources.items[options->sources.count++] = ka_copy_text("tcp://127.0.0.1:5600");
    if (options->has_key != options->has_allowed)
        return ka_fail(error, "--curve-key and --allow-keys go together");
    if (!is_local(options->commands) && !options->has_key && !options->insecure)
        return ka_fail(
            error, "--commands %s is open to other hosts; give --curve-key and --allow-keys, or --insecure",
            options->commands);
    return ka_settings_check(&options->settings, error);
}

ka_options *ka_options_read(int argc, char **argv, ka_error *error)
{
    ka_options *options = ka_allocate(1, sizeof *options);
    set_defaults(options);
    bool ok = read_flags(options, argc, argv, true, error);
    if (ok && (options->help || options->version))
        return options;
    if (ok && options->config)
        ok = ka_config_file_read(options->config, take_key, &(pass){.options = options}, error);
    if (ok && read_flags(options, argc, argv, false, error) && check(options, error))
        return options;
    ka_options_destroy(options);
    return NULL;
}

void ka_options_destroy(ka_options *options)
{
    ka_texts *lists[] = {&options->sources, &options->dastards, &options->http_hosts};
    for (size_t i = 0; i < sizeof lists / sizeof(ka_texts *); i++) {
        while (lists[i]->count)
            free(lists[i]->items[--lists[i]->count]);
    }
    char *texts[] = {options->config, options->updates, options->commands,
                     options->http,   options->token,   options->state_dir};
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        free(texts[i]);
    ka_channel_list_free(&options->share);
    ka_map_free(&options->map);
    ka_key_list_free(&options->allowed);
    free(options);
}

static bool texts_differ(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) != 0 : a != b;
}

static bool lists_differ(const ka_texts *a, const ka_texts *b)
{
    bool differ = a->count != b->count;
    for (size_t i = 0; !differ && i < a->count; i++)
        differ = texts_differ(a->items[i], b->items[i]);
    return differ;
}

const char *ka_options_fixed_change(const ka_options *running, const ka_options *read)
{
    const ka_channel_list *share = &running->share;
    const struct {
        const char *name;
        bool differs;
    } fixed[] = {
        {"source", lists_differ(&running->sources, &read->sources)},
        {"dastard", lists_differ(&running->dastards, &read->dastards)},
        {"updates", texts_differ(running->updates, read->updates)},
        {"commands", texts_differ(running->commands, read->commands)},
        {"http", texts_differ(running->http, read->http)},
        {"http-host", lists_differ(&running->http_hosts, &read->http_hosts)},
        {"http-token-file", texts_differ(running->token, read->token)},
        {"http-public", running->http_public != read->http_public},
        {"state-dir", texts_differ(running->state_dir, read->state_dir)},
        {"threads", running->threads != read->threads},
        {"max-channels", running->max_channels != read->max_channels},
        {"curve-key", texts_differ(running->key.secret_key, read->key.secret_key)},
        {"channels", share->count != read->share.count ||
                         (share->count && memcmp(share->ranges, read->share.ranges,
                                                 share->count * sizeof *share->ranges) != 0)},
    };
    for (size_t i = 0; i < sizeof fixed / sizeof *fixed; i++) {
        if (fixed[i].differs)
            return fixed[i].name;
    }
    return NULL;
}
