#include "clients/cli/base/cli.h"

#include "proto/base/suggest.h"
#include "proto/base/text.h"
#include "proto/files/line_file.h"

#include <errno.h>
#include <getopt.h>
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>

enum { MAX_FLAGS = 64, FIRST_CODE = 256, MESSAGE_SIZE = 1024 };

static const ka_command *running;
static volatile sig_atomic_t interrupted;

int ka_run_command(const ka_command *command, int argc, char **argv)
{
    running = command;
    int status = command->run(argc, argv);
    if ((fflush(stdout) != 0 || ferror(stdout)) && !interrupted)
        return ka_failure("cannot write the output: %s", strerror(errno));
    return status;
}

static void say(const char *message)
{
    fflush(stdout);
    fprintf(stderr, "kalpha%s%s: %s\n", running ? " " : "", running ? running->name : "", message);
}

void ka_note(const char *format, ...)
{
    char message[MESSAGE_SIZE];
    KA_FORMAT_SAFELY(message, format);
    say(message);
}

int ka_failure(const char *format, ...)
{
    char message[MESSAGE_SIZE];
    KA_FORMAT_SAFELY(message, format);
    say(message);
    return KA_EXIT_FAILURE;
}

int ka_wrong_usage(const char *format, ...)
{
    char message[MESSAGE_SIZE];
    KA_FORMAT_SAFELY(message, format);
    say(message);
    return KA_EXIT_USAGE;
}

static void on_signal(int number)
{
    interrupted = number;
}

void ka_catch_signals(void)
{
    struct sigaction action = {.sa_handler = on_signal}, hangup;
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    if (sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler != SIG_IGN) /* respect nohup */
        sigaction(SIGHUP, &action, NULL);
}

bool ka_interrupted(void)
{
    return interrupted != 0;
}

double ka_steady_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

int64_t ka_now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

bool ka_read_switch(const ka_flag *flag, const char *text, ka_error *error)
{
    return ka_text_to_bool(text, flag->target) || ka_fail(error, "\"%.60s\" is neither on nor off", text);
}

bool ka_read_text(const ka_flag *flag, const char *text, ka_error *error)
{
    *(const char **)flag->target = text;
    return *text || ka_fail(error, "is empty");
}

bool ka_read_words(const ka_flag *flag, const char *text, ka_error *error)
{
    ka_words *words = flag->target;
    if (words->count == KA_MAX_REPEATS)
        return ka_fail(error, "may be given at most %d times", KA_MAX_REPEATS);
    words->items[words->count++] = text;
    return *text || ka_fail(error, "is empty");
}

bool ka_read_number(const ka_flag *flag, const char *text, ka_error *error)
{
    double *number = flag->target;
    return (ka_text_to_double(text, number) && *number >= flag->low && *number <= flag->high) ||
           ka_fail(error, "\"%.60s\" is not a number from %.10g to %.10g", text, flag->low, flag->high);
}

bool ka_read_count(const ka_flag *flag, const char *text, ka_error *error)
{
    uint64_t *count = flag->target;
    return (ka_text_to_unsigned(text, UINT64_MAX, count) && (double)*count >= flag->low &&
            (double)*count <= flag->high) ||
           ka_fail(error, "\"%.60s\" is not a whole number from %.0f to %.0f", text, flag->low, flag->high);
}

bool ka_read_speed(const ka_flag *flag, const char *text, ka_error *error)
{
    double *speed = flag->target;
    *speed = INFINITY;
    return strcasecmp(text, "max") == 0 || (ka_text_to_double(text, speed) && *speed > 0) ||
           ka_fail(error, "\"%.60s\" is neither a number above 0 nor max", text);
}

bool ka_read_channels(const ka_flag *flag, const char *text, ka_error *error)
{
    return ka_channel_list_add(flag->target, text, error);
}

ka_setting_flags ka_setting_flags_default(void)
{
    ka_setting_flags settings = {0};
    ka_settings_init(&settings.values);
    return settings;
}

bool ka_setting_flags_given(const ka_setting_flags *settings, const char *name)
{
    for (size_t i = 0; i < settings->given.count; i++) {
        if (ka_text_same_key(settings->given.items[i], name))
            return true;
    }
    return false;
}

bool ka_read_setting(const ka_flag *flag, const char *text, ka_error *error)
{
    ka_setting_flags *settings = flag->target;
    if (!ka_setting_flags_given(settings, flag->name))
        settings->given.items[settings->given.count++] = flag->name;
    const ka_setting *setting = ka_settings_find(flag->name);
    if (setting->type->clear && !*text)
        return ka_fail(error, "is empty; say none for no lines");
    if (strcmp(setting->key, "line") == 0)
        return ka_line_from_flag(&settings->values.fit.line, text, error);
    cJSON *value = ka_setting_from_flag(setting, text, error);
    bool read = value && ka_setting_add(setting, &settings->values, value, error);
    cJSON_Delete(value);
    return read;
}

void ka_setting_flags_add(const ka_setting_flags *settings, cJSON *request)
{
    cJSON *all = ka_settings_json(&settings->values);
    for (const cJSON *item = all ? all->child : NULL; item; item = item->next) {
        if (!ka_setting_flags_given(settings, item->string))
            continue;
        /* A tail that is not free is written as false, which in a request would rule it out. */
        bool automatic = cJSON_IsFalse(item) && ka_fit_spec_may_choose(&settings->values.fit, item->string);
        cJSON_AddItemToObject(request, item->string,
                              automatic ? cJSON_CreateString("auto") : cJSON_Duplicate(item, true));
    }
    cJSON_Delete(all);
}

static bool stands_for(const ka_flag *flag, const ka_setting *setting)
{
    return strcmp(flag->name, setting->key) == 0 || strcmp(flag->name, KA_EVERY_SETTING) == 0 ||
           (strcmp(flag->name, KA_EVERY_FIT_OPTION) == 0 &&
            ka_setting_find(ka_fit_option_table, setting->key));
}

/* Copy a table of flags, with the settings that it names written out, and end the copy. */
static void expand(const ka_flag *table, ka_flag flags[MAX_FLAGS + 1])
{
    size_t count = 0;
    for (; table->name && count < MAX_FLAGS; table++) {
        if (table->read != ka_read_setting) {
            flags[count++] = *table;
            continue;
        }
        for (const ka_setting *setting = NULL; count < MAX_FLAGS && (setting = ka_settings_next(setting));) {
            if (stands_for(table, setting))
                flags[count++] = (ka_flag)KA_FLAG(setting->flag, setting->value, ka_read_setting,
                                                  table->target, setting->help);
        }
    }
    flags[count] = (ka_flag)KA_END_FLAGS;
}

static int label(const ka_flag *flag, char text[64])
{
    return snprintf(text, 64, "--%s%s%s", flag->name, flag->value ? " " : "", flag->value ? flag->value : "");
}

static void print_help(const ka_flag *flags)
{
    printf("Usage: kalpha %s [FLAG...]%s%s\n%s\n\nFlags:\n", running->name, running->arguments ? " " : "",
           running->arguments ? running->arguments : "", running->summary);
    char text[64];
    int width = (int)strlen("--help");
    for (const ka_flag *flag = flags; flag->name; flag++) {
        int length = label(flag, text);
        width = length > width ? length : width;
    }
    for (const ka_flag *flag = flags; flag->name; flag++) {
        label(flag, text);
        printf("  %-*s  %s\n", width, text, flag->help);
    }
    printf("  %-*s  %s\n", width, "--help", "show this help");
}

static void read_flag(const ka_flag *flag, const char *text)
{
    ka_error error;
    if (!flag->read(flag, text ? text : "on", &error))
        exit(ka_wrong_usage("--%s: %s", flag->name, error.message));
}

static int refuse_flag(const ka_flag *flags, const char *word)
{
    char name[64];
    const char *start = word + strspn(word, "-");
    snprintf(name, sizeof name, "%.*s", (int)strcspn(start, "="), start);
    ka_suggestion nearest = {.typed = name};
    for (const ka_flag *flag = flags; flag->name; flag++)
        ka_suggest(&nearest, flag->name);
    if (nearest.best)
        return ka_wrong_usage("unknown flag %.60s; did you mean --%s?", word, nearest.best);
    return ka_wrong_usage("unknown flag %.60s; see kalpha %s --help", word, running->name);
}

int ka_parse_flags(int argc, char **argv, const ka_flag *table)
{
    ka_flag flags[MAX_FLAGS + 1];
    expand(table, flags);
    struct option options[MAX_FLAGS + 2] = {{"help", no_argument, NULL, 'h'}};
    for (int i = 0; flags[i].name; i++) {
        int argument = flags[i].value ? required_argument : optional_argument;
        options[i + 1] = (struct option){flags[i].name, argument, NULL, FIRST_CODE + i};
    }
    optind = 0;
    /* The other arguments are gathered at the front, where getopt has already been. A negative number is one
     * of them, which getopt hands over as a short flag with the rest of the word as its value. */
    int others = 0;
    for (int code;
         (code = getopt_long(argc, argv, "-:h0::1::2::3::4::5::6::7::8::9::.::", options, NULL)) != -1;) {
        if (code >= FIRST_CODE) {
            read_flag(&flags[code - FIRST_CODE], optarg);
        } else if (code == 1 || code == '.' || (code >= '0' && code <= '9')) {
            argv[1 + others++] = argv[optind - 1];
        } else if (code == 'h') {
            print_help(flags);
            exit(KA_EXIT_OK);
        } else if (code == ':') {
            exit(ka_wrong_usage("%s needs a value", argv[optind - 1]));
        } else {
            char letter[] = {'-', (char)optopt, '\0'};
            exit(refuse_flag(flags, optopt && optopt != 'h' ? letter : argv[optind - 1]));
        }
    }
    optind -= others;
    memmove((void *)(argv + optind), (void *)(argv + 1), (size_t)others * sizeof *argv);
    if (optind < argc && !running->arguments)
        exit(ka_wrong_usage("unexpected argument \"%.60s\"; see kalpha %s --help", argv[optind],
                            running->name));
    return optind;
}
