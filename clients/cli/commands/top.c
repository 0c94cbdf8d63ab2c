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
} feed;

typedef struct {
    ka_query query;
    double interval_s;
    ka_link *link;
    feed feeds[KA_MAX_REPEATS];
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

/* Ask and listen without waiting, so that keys still work while a daemon is away. Returns whether there is
 * anything new to draw. */
static bool poll_daemons(top *state)
{
    bool news = false;
    double timeout_s = ka_link_timeout_s(state->link), now_s = ka_steady_s();
    *state->screen.lost = '\0';
    for (size_t i = 0; i < ka_link_count(state->link); i++) {
        feed *one = &state->feeds[i];
        cJSON *reply = ka_link_receive(state->link, i);
        one->waiting &= !reply;
        if (cJSON_IsTrue(ka_json_get(reply, "ok"))) {
            cJSON *earlier = one->overview;
            one->overview = reply;
            one->heard_s = now_s;
            reply = earlier;
            news = true;
        }
        cJSON_Delete(reply);
        ka_error error;
        if (now_s >= one->asked_s + (one->waiting ? timeout_s : state->interval_s)) {
            one->waiting = ka_link_send(state->link, i, state->query.request, &error);
            one->asked_s = now_s;
        }
        if (now_s > one->heard_s + state->interval_s + timeout_s)
            snprintf(state->screen.lost, sizeof state->screen.lost, "%s silent for %.0f s",
                     ka_link_name(state->link, i), now_s - one->heard_s);
    }
    if (news)
        rebuild(state);
    return news || *state->screen.lost;
}

static int show(top *state, cJSON *overviews)
{
    char title[32];
    size_t count = ka_link_count(state->link);
    snprintf(title, sizeof title, "%zu daemons", count);
    for (size_t i = 0; i < count; i++)
        state->feeds[i] =
            (feed){cJSON_DetachItemFromArray(overviews, 0), ka_steady_s(), ka_steady_s(), false};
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

static int run(int argc, char **argv)
{
    top state = {.query = ka_query_new("overview"), .interval_s = 1};
    const ka_flag flags[] = {
        KA_CHANNEL_FLAGS(&state.query.channels),
        KA_NUMBER("interval", "SECONDS", &state.interval_s, 0.1, 3600, "how often to ask the daemon (1)"),
        KA_LINK_FLAGS(&state.query.link), KA_END_FLAGS};
    ka_query_parse(&state.query, argc, argv, flags);
    if (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO))
        return ka_query_refuse(&state.query,
                               "needs a terminal (ssh -t gives one); for a pipe, use kalpha watch");
    ka_catch_signals();
    ka_error error;
    state.link = ka_link_new(&state.query.link, &error);
    cJSON *overviews = state.link ? ka_link_ask(state.link, state.query.request, NULL, &error) : NULL;
    int status = overviews ? show(&state, overviews) : ka_link_report(&error);
    cJSON_Delete(overviews);
    for (size_t i = 0; i < KA_MAX_REPEATS; i++)
        cJSON_Delete(state.feeds[i].overview);
    cJSON_Delete(state.screen.alerts);
    ka_channel_table_free(&state.screen.channel_table);
    ka_link_destroy(state.link);
    ka_query_free(&state.query);
    return status;
}

const ka_command ka_command_top = {"top", "[CHANNELS...]", "show the array's overview on the whole terminal",
                                   run};
