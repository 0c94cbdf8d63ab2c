/* What every command of kalpha shares: its registration, its flags and its ways of ending. */
#ifndef KA_CLI_H
#define KA_CLI_H

#include "proto/base/channel_list.h"
#include "proto/base/text.h"
#include "proto/wire/settings.h"

#include <stdarg.h>
#include <stdio.h>

enum { KA_EXIT_OK, KA_EXIT_FAILURE, KA_EXIT_USAGE };

/* commands/NAME.c defines `const ka_command ka_command_NAME`, and the build lists it. */
typedef struct {
    const char *name;
    const char *arguments;             /* for the usage line, such as "FILE..."; NULL if it takes none */
    const char *summary;               /* one line, in lower case and without a full stop */
    int (*run)(int argc, char **argv); /* returns the exit status */
} ka_command;

/* Run a command, whose name is argv[0]. Output that could not be written makes it a failure. */
int ka_run_command(const ka_command *command, int argc, char **argv);

/* In a function like printf: print its arguments into the array `text`, made safe for a terminal. */
#define KA_FORMAT_SAFELY(text, format)                    \
    do {                                                  \
        va_list arguments;                                \
        va_start(arguments, format);                      \
        vsnprintf(text, sizeof(text), format, arguments); \
        va_end(arguments);                                \
        ka_text_make_safe(text);                          \
    } while (0)

/* Print "kalpha COMMAND: message" to stderr, as one line that is safe for a terminal.
 * The last two return KA_EXIT_FAILURE and KA_EXIT_USAGE. */
void ka_note(const char *format, ...) __attribute__((format(printf, 1, 2)));
int ka_failure(const char *format, ...) __attribute__((format(printf, 1, 2)));
int ka_wrong_usage(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* From now on SIGINT, SIGTERM and SIGHUP interrupt blocking calls and make ka_interrupted true. */
void ka_catch_signals(void);
bool ka_interrupted(void);

/* Seconds on a steady clock, and the Unix time. */
double ka_steady_s(void);
int64_t ka_now_ns(void);

typedef struct ka_flag ka_flag;

/* Store a flag's text in its target. Returns false, with the reason, if the text is wrong. */
typedef bool ka_flag_reader(const ka_flag *flag, const char *text, ka_error *error);

struct ka_flag {
    const char *name;  /* without the dashes; NULL ends a table */
    const char *value; /* its name in the help; NULL for a switch, whose text is "on" unless --name=TEXT */
    const char *help;
    ka_flag_reader *read;
    void *target;
    double low, high; /* the limits of a number, both allowed */
};

/* Words from the command line. */
enum { KA_MAX_REPEATS = 64 };
typedef struct {
    size_t count;
    const char *items[KA_MAX_REPEATS];
} ka_words;

/* Settings, or only the fit options among them. Start from ka_setting_flags_default. */
typedef struct {
    ka_settings values;
    ka_words given; /* the names of the flags that were given */
} ka_setting_flags;

ka_setting_flags ka_setting_flags_default(void);

/* Whether the user gave a setting, such as "range". */
bool ka_setting_flags_given(const ka_setting_flags *settings, const char *name);

/* Add the settings that the user gave to a request. */
void ka_setting_flags_add(const ka_setting_flags *settings, cJSON *request);

/* The readers, each with the type of its target. */
ka_flag_reader ka_read_switch;   /* bool */
ka_flag_reader ka_read_text;     /* const char * */
ka_flag_reader ka_read_words;    /* ka_words, for a flag that may be repeated */
ka_flag_reader ka_read_number;   /* double */
ka_flag_reader ka_read_count;    /* uint64_t */
ka_flag_reader ka_read_speed;    /* double: a factor above 0, or INFINITY for "max" */
ka_flag_reader ka_read_channels; /* ka_channel_list, to which each use adds */
ka_flag_reader ka_read_setting;  /* ka_setting_flags */

// clang-format off
#define KA_SWITCH(name, target, help) {name, NULL, help, ka_read_switch, target, 0, 0}
#define KA_FLAG(name, value, read, target, help) {name, value, help, read, target, 0, 0}
#define KA_NUMBER(name, value, target, low, high, help) {name, value, help, ka_read_number, target, low, high}
#define KA_COUNT(name, value, target, low, high, help) {name, value, help, ka_read_count, target, low, high}
/* Flags from the table of settings: one by its key, every fit option, or all. Their target is a ka_setting_flags. */
#define KA_SETTING_FLAG(key, target) KA_FLAG(key, NULL, ka_read_setting, target, NULL)
#define KA_FIT_FLAGS(target) KA_SETTING_FLAG(KA_EVERY_FIT_OPTION, target)
#define KA_SETTING_FLAGS(target) KA_SETTING_FLAG(KA_EVERY_SETTING, target)
#define KA_EVERY_FIT_OPTION "(fit options)"
#define KA_EVERY_SETTING "(settings)"
#define KA_END_FLAGS {NULL, NULL, NULL, NULL, NULL, 0, 0}
// clang-format on

/* Read the flags, and return the index in `argv` of the first other argument; these are moved to the end,
 * and may be negative numbers.
 * --help ends the process with 0, and wrong usage with 2 and one line that names the flag. */
int ka_parse_flags(int argc, char **argv, const ka_flag *table);

#endif
