#include "clients/cli/connection/query.h"
#include "clients/cli/top/screen.h"

#include <math.h>
#include <stdlib.h>
#include <unistd.h>

/* What is known of one daemon. Its last overview stays on the screen while it is silent. */
typedef struct {
    cJSON *overview;
    double asked_s, heard_s;
    bool waiting;
    bool detail_due;  /* a histogram is asked for after each overview */
    cJSON *asked_for; /* the request, if the reply that is awaited is a histogram */
} feed;

typedef struct {
    ka_query query;
    double interval_s;
    ka_link *link;
    feed feeds[KA_MAX_REPEATS];
    cJSON *detail; /* the request for the histogram that the screen shows, or NULL */
    size_t detail_daemon;
    ka_screen screen;
} top;

static void rebuild(top *state)
{
    ka_screen *screen = &state->screen;
    size_t count = ka_link_count(state->link);
    cJSON *alerts = cJSON_CreateArray();
    screen->channel_table.count = 0;
    screen->time_s = screen->sum_fwhm_ev = NAN;
    for (size_t i = 0; i < count; i++) {
        const cJSON *overview = state->feeds[i].overview, *array = ka_json_get(overview, "array");
        ka_channel_table_add_overview(&screen->channel_table, ka_json_get(overview, "channels"));
        screen->time_s = fmax(screen->time_s, ka_json_get_number(array, "time"));
        if (count == 1 && !state->query.channels.count)
            screen->sum_fwhm_ev = ka_json_get_number(ka_json_get(array, "sum"), "fwhm_ev");
        cJSON *holder = cJSON_CreateObject();
        cJSON_AddItemToObject(holder, "alerts", cJSON_Duplicate(ka_json_get(overview, "alerts"), true));
        cJSON_AddItemToArray(alerts, holder);
    }
    cJSON_Delete(screen->alerts);
    screen->alerts = ka_replies_merge(alerts, "alerts", "raised_time");
    cJSON_Delete(alerts);
    size_t kept = 0;
    for (size_t i = 0; i < screen->channel_table.count; i++) {
        const ka_channel_list *channels = &state->query.channels;
        if (!channels->count || ka_channel_list_has(channels, screen->channel_table.tiles[i].channel))
            screen->channel_table.tiles[kept++] = screen->channel_table.tiles[i];
    }
    screen->channel_table.count = kept;
}

static bool holds(const feed *one, uint32_t channel)
{
    const cJSON *channels = ka_json_get(one->overview, "channels");
    for (const cJSON *item = ka_json_first(channels, "channel"); item; item = item->next)
        if (item->valuedouble == channel)
            return true;
    return false;
}

/* The histogram of the open channel, or the followed column's sum, which only a lone daemon can give. */
static cJSON *detail_request(const top *state)
{
    const ka_screen *screen = &state->screen;
    if (!screen->opened && (isnan(screen->column) || ka_link_count(state->link) > 1))
        return NULL;
    cJSON *request = ka_request_new("histogram");
    if (screen->opened) {
        cJSON_AddNumberToObject(request, "channel", screen->selected);
        return request;
    }
    cJSON *channels = cJSON_AddArrayToObject(request, "channels");
    for (size_t i = 0; i < screen->channel_table.count; i++) {
        const ka_tile *tile = &screen->channel_table.tiles[i];
        if (tile->column == screen->column && !tile->disabled)
            cJSON_AddItemToArray(channels, cJSON_CreateNumber(tile->channel));
    }
    return request;
}

/* If the screen now wants another histogram, drop the old one and ask at once. */
static void update_detail(top *state)
{
    cJSON *wanted = detail_request(state);
    if (!cJSON_Compare(wanted, state->detail, true)) {
        cJSON_Delete(state->screen.histogram);
        state->screen.histogram = NULL;
        state->detail_daemon = 0;
        for (size_t i = 1; wanted && i < ka_link_count(state->link); i++)
            state->detail_daemon = holds(&state->feeds[i], state->screen.selected) ? i : state->detail_daemon;
        state->feeds[state->detail_daemon].detail_due = true;
    }
    cJSON_Delete(state->detail);
    state->detail = wanted;
}

/* Returns whether there is anything new to draw. */
static bool take_reply(top *state, feed *one, cJSON *reply)
{
    cJSON **kept = NULL;
    if (one->asked_for && cJSON_Compare(one->asked_for, state->detail, true)) {
        kept = &state->screen.histogram;
        one->heard_s = ka_steady_s();
    } else if (!one->asked_for && cJSON_IsTrue(ka_json_get(reply, "ok"))) {
        kept = &one->overview;
        one->heard_s = ka_steady_s();
        one->detail_due = true;
    }
    one->waiting = false;
    cJSON_Delete(kept ? *kept : reply);
    if (kept)
        *kept = reply;
    if (kept == &one->overview)
        rebuild(state);
    return kept != NULL;
}

static void ask_next(top *state, size_t daemon)
{
    feed *one = &state->feeds[daemon];
    double now_s = ka_steady_s();
    bool detail = !one->waiting && one->detail_due && state->detail && daemon == state->detail_daemon;
    if (!detail && now_s < one->asked_s + (one->waiting ? ka_link_timeout_s(state->link) : state->interval_s))
        return;
    ka_error error;
    cJSON_Delete(one->asked_for);
    one->asked_for = detail ? cJSON_Duplicate(state->detail, true) : NULL;
    one->waiting = ka_link_send(state->link, daemon, detail ? state->detail : state->query.request, &error);
    one->detail_due = false;
    one->asked_s = now_s;
}

/* Ask and listen without waiting, so that keys still work while a daemon is away. Returns whether there is
 * anything new to draw. */
static bool poll_daemons(top *state)
{
    bool news = false;
    update_detail(state);
    *state->screen.lost = '\0';
    for (size_t i = 0; i < ka_link_count(state->link); i++) {
        feed *one = &state->feeds[i];
        cJSON *reply = ka_link_receive(state->link, i);
        news |= reply && take_reply(state, one, reply);
        ask_next(state, i);
        double silent_s = ka_steady_s() - one->heard_s;
        if (silent_s > state->interval_s + ka_link_timeout_s(state->link))
            snprintf(state->screen.lost, sizeof state->screen.lost, "%s silent for %.0f s",
                     ka_link_name(state->link, i), silent_s);
    }
    return news || *state->screen.lost;
}

static int show(top *state, cJSON *overviews)
{
    char title[32];
    size_t count = ka_link_count(state->link);
    snprintf(title, sizeof title, "%zu daemons", count);
    for (size_t i = 0; i < count; i++)
        state->feeds[i] = (feed){.overview = cJSON_DetachItemFromArray(overviews, 0),
                                 .asked_s = ka_steady_s(),
                                 .heard_s = ka_steady_s()};
    rebuild(state);
    if (!ka_screen_open())
        return ka_failure("the terminal's type is unknown; set TERM, for example to xterm-256color");
    state->screen.title = count == 1 ? ka_link_name(state->link, 0) : title;
    for (ka_key_effect key = KA_KEY_TAKEN; key != KA_KEY_QUIT && !ka_interrupted() && isatty(STDIN_FILENO);
         key = ka_screen_take_key(&state->screen)) {
        if (poll_daemons(state) || key == KA_KEY_TAKEN)
            ka_screen_draw(&state->screen);
    }
    ka_screen_close();
    state->screen.title = NULL;
    return KA_EXIT_OK;
}

/* `--column N` alone starts by following it, so that the rest of the array is a key away. */
static void follow_lone_column(top *state)
{
    ka_selection *selection = &state->query.selection;
    if (state->query.channels.count || selection->names || !ka_names_one(&selection->columns))
        return;
    state->screen.column = selection->columns.ranges->first;
    ka_selection_free(selection);
}

static int run(int argc, char **argv)
{
    top state = {.query = ka_query_new("overview"), .interval_s = 1, .screen.column = NAN};
    const ka_flag flags[] = {
        KA_CHANNEL_FLAGS(&state.query.channels), KA_ORDER_FLAGS(&state.screen.order),
        KA_NUMBER("interval", "SECONDS", &state.interval_s, 0.1, 3600, "how often to ask the daemon (1)"),
        KA_LINK_FLAGS(&state.query.link), KA_END_FLAGS};
    ka_query_read(&state.query, argc, argv, flags);
    if (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO))
        return ka_query_refuse(&state.query,
                               "needs a terminal (ssh -t gives one); for a pipe, use kalpha watch");
    follow_lone_column(&state);
    ka_query_resolve(&state.query);
    ka_catch_signals();
    ka_error error;
    state.link = ka_link_new(&state.query.link, &error);
    cJSON *overviews = state.link ? ka_link_ask(state.link, state.query.request, NULL, &error) : NULL;
    int status = overviews ? show(&state, overviews) : ka_link_report(&error);
    cJSON_Delete(overviews);
    for (size_t i = 0; i < KA_MAX_REPEATS; i++) {
        cJSON_Delete(state.feeds[i].overview);
        cJSON_Delete(state.feeds[i].asked_for);
    }
    cJSON_Delete(state.detail);
    cJSON_Delete(state.screen.histogram);
    cJSON_Delete(state.screen.alerts);
    ka_channel_table_free(&state.screen.channel_table);
    ka_link_destroy(state.link);
    ka_query_free(&state.query);
    return status;
}

const ka_command ka_command_top = {"top", "[CHANNELS...]", "show the array's overview on the whole terminal",
                                   run};
