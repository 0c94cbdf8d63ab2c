/* The values that kalphad's flags and its settings file give. */
#ifndef KA_CONFIG_VALUES_H
#define KA_CONFIG_VALUES_H

#include "proto/base/channel_list.h"
#include "proto/files/keys.h"
#include "proto/files/map.h"
#include "proto/wire/settings.h"
#include "source/kinds.h"

enum { KA_MAX_SOURCES = 64, KA_MB = 1000000 };

typedef struct {
    char *items[KA_MAX_SOURCES];
    size_t count;
} ka_texts;

void ka_texts_free(ka_texts *texts);

/* Files that the flags name have been read. A text is NULL if it is off or not given. */
typedef struct {
    ka_settings settings;
    size_t lines_given;                    /* by --line */
    ka_texts sources[KA_MAX_SOURCE_KINDS]; /* the addresses for each of ka_source_kinds */
    ka_texts http_hosts;
    char *config, *updates, *commands, *http, *state_dir, *token;
    uint64_t threads, max_channels, memory_limit_mb, history_limit_mb;
    double checkpoint_s;
    ka_channel_list share; /* empty: every channel */
    ka_map map;
    bool has_key, has_allowed, insecure, http_public, records;
    ka_keys key;
    ka_key_list allowed;
    bool help, version, check_config;
    bool reloading, secret_unread; /* a reload does without a key or token file that it cannot open */
} ka_options;

/* The defaults. */
ka_options *ka_options_new(void);
void ka_options_destroy(ka_options *options);

/* Move all that a reload can change from `read` to `running`. */
void ka_options_take_reloadable(ka_options *running, ka_options *read);

#endif
