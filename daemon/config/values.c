#include "config/values.h"

#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <uv.h>

void ka_texts_free(ka_texts *texts)
{
    while (texts->count)
        free(texts->items[--texts->count]);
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

ka_options *ka_options_new(void)
{
    ka_options *options = ka_allocate(1, sizeof *options);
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
    return options;
}

void ka_options_destroy(ka_options *options)
{
    for (size_t kind = 0; kind < KA_MAX_SOURCE_KINDS; kind++)
        ka_texts_free(&options->sources[kind]);
    ka_texts_free(&options->http_hosts);
    char *texts[] = {options->config, options->updates, options->commands,
                     options->http,   options->token,   options->state_dir};
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        free(texts[i]);
    ka_channel_list_free(&options->share);
    ka_map_free(&options->map);
    ka_key_list_free(&options->allowed);
    free(options);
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
