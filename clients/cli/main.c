/* kalpha: the client. Each commands/NAME.c is one of its commands. */
#include "clients/cli/base/cli.h"
#include "proto/base/suggest.h"
#include "proto/files/text_file.h"

#include <locale.h>
#include <stdio.h>
#include <string.h>

#define KA_COMMAND(name) extern const ka_command ka_command_##name;
#include "commands.inc"
#undef KA_COMMAND

#define KA_COMMAND(name) &ka_command_##name,
static const ka_command *const commands[] = {
#include "commands.inc"
    NULL};

static void print_help(FILE *out)
{
    fputs(
        "Usage: kalpha COMMAND [FLAG...]\nlive energy resolution for microcalorimeter arrays\n\nCommands:\n",
        out);
    for (const ka_command *const *command = commands; *command; command++)
        fprintf(out, "  %-9s  %s\n", (*command)->name, (*command)->summary);
    fputs("\nFlags:\n  --help     show this help; after a command, show its flags\n"
          "  --version  show the version\n",
          out);
}

static void print_note(const char *message)
{
    ka_note("%s", message);
}

int main(int argc, char **argv)
{
    /* Only the characters follow the locale: numbers are read and written with a point everywhere. */
    setlocale(LC_CTYPE, "");
    ka_text_file_warn_with(print_note);
    if (argc < 2) {
        print_help(stderr);
        return KA_EXIT_USAGE;
    }
    char *name = argv[1];
    if (strcmp(name, "--version") == 0) {
        puts("kalpha " KALPHA_VERSION);
        return KA_EXIT_OK;
    }
    if (strcmp(name, "--help") == 0 || strcmp(name, "-h") == 0 || strcmp(name, "help") == 0) {
        if (argc == 2) {
            print_help(stdout);
            return KA_EXIT_OK;
        }
        static char help[] = "--help";
        name = argv[1] = argv[2];
        argv[2] = help;
    }
    ka_suggestion nearest = {.typed = name};
    for (const ka_command *const *command = commands; *command; command++) {
        ka_suggest(&nearest, (*command)->name);
        if (strcmp(name, (*command)->name) == 0)
            return ka_run_command(*command, argc - 1, argv + 1);
    }
    if (*name == '-')
        return ka_wrong_usage("%.60s is not a command, and flags come after one; see kalpha --help", name);
    if (nearest.best)
        return ka_wrong_usage("unknown command \"%.60s\"; did you mean %s?", name, nearest.best);
    return ka_wrong_usage("unknown command \"%.60s\"; see kalpha --help", name);
}
