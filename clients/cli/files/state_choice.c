#include "clients/cli/files/state_choice.h"

#include "clients/cli/base/cli.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* A run has a file for each channel, which may be read on any thread, and one note is enough for all. */
static atomic_uint_least64_t ignored_in_all;
static atomic_flag damage_told = ATOMIC_FLAG_INIT;

static bool is_listed(const char *list, const char *label)
{
    for (const char *at = list;; at++) {
        size_t size = strcspn(at, ",");
        if (size == strlen(label) && memcmp(at, label, size) == 0)
            return true;
        at += size;
        if (!*at)
            return false;
    }
}

static bool names_labels(const char *wanted)
{
    return wanted && strcmp(wanted, "all") != 0;
}

static bool read_states(ka_state_choice *choice, ka_error *error)
{
    ka_states_free(&choice->states);
    ka_text_file *file = ka_text_file_open(choice->path, error);
    if (file && choice->follow)
        ka_text_file_follow(file);
    return file && ka_states_add(&choice->states, file, error);
}

static void read_if_changed(ka_state_choice *choice)
{
    struct stat about;
    ka_error error;
    if (!choice->path || stat(choice->path, &about) != 0 || about.st_size == choice->size)
        return;
    choice->size = about.st_size;
    if (read_states(choice, &error))
        return;
    /* The last state that could be read would seem to last for ever. */
    ka_states_free(&choice->states);
    if (!atomic_flag_test_and_set(&damage_told))
        ka_note("%s; events are not told apart by state", error.message);
}

static bool has_label(const ka_states *states, size_t end, const char *label)
{
    for (size_t i = 0; i < end; i++)
        if (strcmp(states->items[i].label, label) == 0)
            return true;
    return false;
}

static bool refuse_label(const ka_state_choice *choice, const char *label, ka_error *error)
{
    enum { MOST_LISTED = 40 };
    ka_buffer known = {0};
    for (size_t i = 0; i < choice->states.count && i < MOST_LISTED; i++)
        if (!has_label(&choice->states, i, choice->states.items[i].label))
            ka_buffer_printf(&known, "%s%.40s", i ? ", " : "; there are ", choice->states.items[i].label);
    ka_fail(error, "%s: no state is labelled \"%.60s\"%s%s", choice->path, label,
            known.size ? known.data : "", choice->states.count > MOST_LISTED ? ", ..." : "");
    ka_buffer_free(&known);
    return false;
}

static bool check_labels(const ka_state_choice *choice, ka_error *error)
{
    char *labels = ka_copy_text(choice->wanted);
    bool known = true;
    for (char *rest = labels; known && rest;) {
        const char *label = strsep(&rest, ",");
        known = has_label(&choice->states, choice->states.count, label) || refuse_label(choice, label, error);
    }
    free(labels);
    return known;
}

bool ka_state_choice_open(ka_state_choice *choice, const char *event_path, const ka_event_file_info *info,
                          const char *wanted, bool needed, bool follow, ka_error *error)
{
    *choice = (ka_state_choice){
        .wanted = wanted, .path = info->has_times ? ka_states_path(event_path) : NULL, .follow = follow};
    if (!needed && !names_labels(wanted)) {
        read_if_changed(choice);
        return true;
    }
    if (!choice->path)
        return ka_fail(error, "%s: --%s needs a file with times, and RUN_experiment_state.txt beside it",
                       ka_file_name(event_path), needed ? "scan" : "state");
    /* A run that is followed may not have reached its states yet. */
    return read_states(choice, error) && (follow || !names_labels(wanted) || check_labels(choice, error));
}

void ka_state_choice_close(ka_state_choice *choice)
{
    ignored_in_all += choice->ignored;
    ka_states_free(&choice->states);
    free(choice->path);
    *choice = (ka_state_choice){0};
}

void ka_state_choice_refresh(ka_state_choice *choice)
{
    if (choice->follow)
        read_if_changed(choice);
}

bool ka_state_choice_wants(const ka_state_choice *choice, int64_t time_ns)
{
    const ka_state *state = ka_states_at(&choice->states, time_ns);
    if (!choice->wanted)
        return !state || strcmp(state->label, "IGNORE") != 0;
    return !names_labels(choice->wanted) || (state && is_listed(choice->wanted, state->label));
}

bool ka_state_choice_takes(ka_state_choice *choice, int64_t time_ns)
{
    bool wanted = ka_state_choice_wants(choice, time_ns);
    choice->ignored += !wanted && !choice->wanted;
    return wanted;
}

void ka_tell_ignored_events(void)
{
    unsigned long long count = atomic_exchange(&ignored_in_all, 0);
    if (count)
        ka_note("%llu event%s in IGNORE states %s left out; --state all keeps them", count,
                count == 1 ? "" : "s", count == 1 ? "is" : "are");
}
