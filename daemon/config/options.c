#include "config/options.h"

#include "config/config_file.h"
#include "config/flags.h"
#include "proto/base/suggest.h"

#include <string.h>

void ka_options_help(FILE *out)
{
    fputs("Usage: kalphad [OPTION...]\n\n"
          "Fit the energy resolution of every channel in a pulse stream, and publish it live.\n\nOptions:\n",
          out);
    ka_flag_table flags;
    ka_flag_table_init(&flags);
    for (const ka_flag_row *each = flags.items; each < flags.items + flags.count; each++) {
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
    const ka_flag_table *flags;
    bool seen[KA_MAX_DAEMON_FLAGS];
} reading;

static bool apply(reading *in, const ka_flag_row *found, const char *text, ka_error *error)
{
    if (!text && found->value)
        return ka_fail(error, "needs a value: %s", found->value);
    if (found->repeats && !in->seen[found - in->flags->items])
        found->set(in->options, found, NULL, error);
    in->seen[found - in->flags->items] = true;
    return found->set(in->options, found, text ? text : "true", error);
}

/* The flag that a mistyped name is nearest to, or NULL. */
static const char *nearest_flag(const ka_flag_table *flags, const char *typed)
{
    ka_suggestion nearest = {.typed = typed + strspn(typed, "-")};
    for (size_t i = 0; i < flags->count; i++)
        ka_suggest(&nearest, flags->items[i].name);
    return nearest.best;
}

static bool take_key(void *context, const char *key, const char *text, ka_error *error)
{
    const ka_flag_table *flags = ((reading *)context)->flags;
    const ka_flag_row *found = ka_flag_table_find(flags, key);
    if (!found && nearest_flag(flags, key))
        return ka_fail(error, "unknown setting \"%.60s\"; did you mean %s?", key, nearest_flag(flags, key));
    if (!found || found->early)
        return ka_fail(error, "unknown setting \"%.60s\"", key);
    return apply(context, found, text, error) || ka_fail_within(error, "%s", key);
}

static bool read_flags(ka_options *options, const ka_flag_table *flags, int argc, char **argv, bool early,
                       ka_error *error)
{
    reading in = {.options = options, .flags = flags};
    for (int i = 1; i < argc; i++) {
        const char *word = strcmp(argv[i], "-h") == 0 ? "--help" : argv[i], *text = strchr(word, '=');
        char name[64];
        snprintf(name, sizeof name, "%.*s", (int)strcspn(word, "="), word);
        const ka_flag_row *found = strncmp(name, "--", 2) == 0 ? ka_flag_table_find(flags, name + 2) : NULL;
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
    size_t sources = 0, with_records = 0;
    for (size_t kind = 0; ka_source_kinds[kind]; kind++) {
        sources += options->sources[kind].count;
        with_records += ka_source_kinds[kind]->has_records ? options->sources[kind].count : 0;
    }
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
    ka_options *options = ka_options_new();
    options->reloading = reloading;
    ka_flag_table flags;
    ka_flag_table_init(&flags);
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

const char *ka_options_fixed_change(const ka_options *running, const ka_options *read)
{
    ka_flag_table flags;
    ka_flag_table_init(&flags);
    for (const ka_flag_row *each = flags.items; each < flags.items + flags.count; each++) {
        if (ka_flag_needs_restart(each, running, read))
            return each->name;
    }
    return NULL;
}
