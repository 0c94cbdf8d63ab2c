#include "clients/cli/files/as_dastard.h"

#include <math.h>
#include <string.h>
#include <unistd.h>

typedef struct {
    ka_input input;
    const char *bind;
    bool dastard;
    double speed;
    uint64_t subscribers;
} flags;

typedef struct {
    ka_merge *merge;
    ka_as_dastard *dastard; /* NULL for a native stream */
    ka_publisher *publisher;
    double speed, start_s, elapsed_s;
    int64_t first_ns;
    uint64_t sent;
} replay;

static bool serve_while_idle(void *context)
{
    const replay *state = context;
    return state->publisher ? ka_publisher_pause(state->publisher, 0) : !ka_interrupted();
}

/* Wait until the event is due. Returns false if interrupted. */
static bool keep_pace(replay *state, const ka_event *event, const ka_event_file *file)
{
    const double long_wait_s = 30;
    if (isinf(state->speed) || event->time_ns == 0)
        return true;
    if (state->first_ns == 0) {
        state->first_ns = event->time_ns;
        state->start_s = ka_steady_s();
    }
    double due_s = (double)(event->time_ns - state->first_ns) / 1e9 / state->speed;
    if (due_s > state->elapsed_s)
        state->elapsed_s = ka_steady_s() - state->start_s;
    if (due_s - state->elapsed_s > long_wait_s) {
        ka_error note;
        ka_fail(&note, "waiting %.0f s for this event; --speed max does not wait", due_s - state->elapsed_s);
        ka_event_file_blame(file, &note);
        ka_note("%s", note.message);
    }
    return due_s <= state->elapsed_s || ka_publisher_pause(state->publisher, due_s - state->elapsed_s);
}

/* Returns false with the error, or if interrupted. */
static bool send_all(replay *state, const flags *given, ka_error *error)
{
    ka_file_event next;
    const ka_event_file *file;
    ka_read_status status = ka_merge_next(state->merge, &next, &file, error);
    if (status == KA_READ_END && !given->input.options.follow)
        return ka_fail(error, "the files hold no events%s",
                       given->input.channels.count ? " on those channels"
                       : given->input.states       ? " in those states"
                                                   : "");
    if (given->subscribers)
        ka_note("waiting for a subscriber %s %s", state->dastard ? "as a DASTARD at" : "on",
                ka_publisher_address(state->publisher));
    if (!ka_publisher_wait(state->publisher, given->subscribers))
        return false;
    for (; status != KA_READ_FAILED; status = ka_merge_next(state->merge, &next, &file, error)) {
        if (status == KA_READ_END && !given->input.options.follow)
            return true;
        bool going = status == KA_READ_END ? ka_publisher_pause(state->publisher, 0.05)
                                           : keep_pace(state, &next.event, file);
        if (going && status == KA_READ_OK)
            going = state->dastard ? ka_as_dastard_send(state->dastard, state->publisher, &next, file, error)
                                   : ka_publisher_send(state->publisher, &next.event);
        if (!going)
            return false;
        state->sent += status == KA_READ_OK;
    }
    return false;
}

static bool start(replay *state, const flags *given, char *const *paths, size_t count, ka_error *error)
{
    if (given->dastard) {
        state->dastard = ka_as_dastard_new(state->merge, paths, count, &given->input, error);
        if (state->dastard)
            state->publisher =
                ka_publisher_new_dastard(given->bind, ka_as_dastard_array(state->dastard), error);
    } else {
        state->publisher = ka_publisher_new(given->bind ? given->bind : KA_DEFAULT_EVENTS, error);
    }
    return state->publisher;
}

static int publish(const flags *given, char *const *paths, size_t count)
{
    ka_error error;
    replay state = {.speed = given->speed > 0 ? given->speed : given->input.options.follow ? INFINITY : 1};
    const ka_stream_idle idle = {serve_while_idle, &state};
    ka_catch_signals();
    state.merge = ka_merge_new(paths, count, &given->input, &idle, &error);
    bool done = state.merge && start(&state, given, paths, count, &error) && send_all(&state, given, &error);
    ka_merge_destroy(state.merge);
    int status = done || ka_interrupted() ? KA_EXIT_OK : ka_failure("%s", error.message);
    ka_publisher_destroy(state.publisher);
    ka_as_dastard_destroy(state.dastard);
    if (state.sent)
        ka_note("%s %llu events", ka_interrupted() ? "stopped after" : "sent",
                (unsigned long long)state.sent);
    return status;
}

static bool read_dastard(const ka_flag *flag, const char *text, ka_error *error)
{
    (void)error;
    flags *given = flag->target;
    given->dastard = true;
    if (strcmp(text, "on") != 0)
        given->bind = text;
    return true;
}

/* The address after --dastard is optional, so it is told from the files by its form. */
static size_t take_address(flags *given, char **words, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const char *word = words[i];
        bool address =
            strchr(word, ':') || !word[strspn(word, "0123456789.")] || strcmp(word, "localhost") == 0;
        if (address && access(word, F_OK) != 0) {
            given->bind = word;
            memmove((void *)(words + i), (void *)(words + i + 1), (count - i - 1) * sizeof *words);
            return count - 1;
        }
    }
    return count;
}

static int run(int argc, char **argv)
{
    flags given = {.subscribers = 1};
    const ka_flag table[] = {
        KA_FLAG("bind", "ENDPOINT", ka_read_text, &given.bind, "where to publish (" KA_DEFAULT_EVENTS ")"),
        KA_FLAG("speed", "X|max", ka_read_speed, &given.speed,
                "times the recorded speed (1; max with --follow)"),
        KA_SWITCH("follow", &given.input.options.follow, "go on reading as the files grow"),
        KA_FLAG("dastard", NULL, read_dastard, &given, "act as a DASTARD at HOST:BASE (127.0.0.1:5500)"),
        KA_COUNT("subscribers", "N", &given.subscribers, 0, 1000, "how many to wait for (1)"),
        KA_INPUT_FLAGS(&given.input),
        KA_END_FLAGS};
    int first = ka_parse_flags(argc, argv, table);
    size_t count = ka_input_drop_state_files(argv + first, (size_t)(argc - first));
    given.input.options.whole_records = given.dastard;
    if (given.dastard && !given.bind)
        count = take_address(&given, argv + first, count);
    int status;
    if (count == 0)
        status = ka_wrong_usage("name a file of events, or - for standard input");
    else if (given.dastard && given.bind && strstr(given.bind, "://"))
        status = ka_wrong_usage("--dastard binds at HOST:BASE, such as 127.0.0.1:5500, not at an endpoint");
    else
        status = publish(&given, argv + first, count);
    ka_channel_list_free(&given.input.channels);
    return status;
}

const ka_command ka_command_replay = {"replay", "FILE...", "publish recorded events: CSV, OFF or LJH", run};
