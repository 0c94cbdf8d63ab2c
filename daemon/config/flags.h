/* The table of kalphad's flags: how each is set, and whether a reload can change it. */
#ifndef KA_CONFIG_FLAGS_H
#define KA_CONFIG_FLAGS_H

#include "config/values.h"

enum { KA_MAX_DAEMON_FLAGS = 128 };

typedef struct ka_flag_row ka_flag_row;
struct ka_flag_row {
    const char *name;
    const char *value; /* for the help; NULL for a switch */
    const char *help;
    /* `text` is NULL to empty a flag that repeats, before its first use in the file or on the command line.
     */
    bool (*set)(ka_options *options, const ka_flag_row *self, const char *text, ka_error *error);
    size_t offset; /* of its field in ka_options */
    uint64_t most; /* the limit of a count */
    bool repeats;
    bool early; /* it must be known before the file is read, and has no place in it */
    /* Only for a flag that takes a restart to change: whether two values of its field differ. */
    bool (*differs)(const void *running, const void *read);
    const ka_setting *setting;  /* if it comes from the table of settings */
    const ka_source_kind *kind; /* or from that of sources */
};

typedef struct {
    ka_flag_row items[KA_MAX_DAEMON_FLAGS];
    size_t count;
} ka_flag_table;

/* Every flag: those of the sources, those of the settings, and kalphad's own. */
void ka_flag_table_init(ka_flag_table *table);

/* `name` has no leading dashes. Returns NULL if there is no such flag. */
const ka_flag_row *ka_flag_table_find(const ka_flag_table *table, const char *name);

/* Whether the flag has changed, and takes a restart to do so. */
bool ka_flag_needs_restart(const ka_flag_row *flag, const ka_options *running, const ka_options *read);

#endif
