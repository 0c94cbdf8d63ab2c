/* What is common to the commands that ask the daemons one thing and print their answer. */
#ifndef KA_QUERY_H
#define KA_QUERY_H

#include "clients/cli/connection/request_flags.h"
#include "clients/cli/connection/selection.h"
#include "clients/cli/output/order.h"
#include "clients/cli/output/table.h"

typedef struct {
    ka_link_flags link;
    ka_channel_list channels;
    ka_selection selection; /* until ka_query_resolve adds it to `channels` */
    ka_order order;
    ka_format format;
    ka_setting_flags settings;
    cJSON *request;
    bool slow; /* the answer may take longer than the usual time-out */
} ka_query;

/* Readers whose target is the `channels` of a ka_query. */
ka_flag_reader ka_read_named_channels;
ka_flag_reader ka_read_columns;

// clang-format off
#define KA_CHANNEL_FLAGS(list)                                                                \
    KA_FLAG("channels", "LIST", ka_read_named_channels, list,                                 \
            "only these, by number or name, such as 1,5,10-20,B7"),                           \
    KA_FLAG("channel", "N", ka_read_named_channels, list, "only this one; repeatable"),       \
    KA_FLAG("column", "LIST", ka_read_columns, list, "the channels of these readout columns")
// clang-format on

ka_query ka_query_new(const char *cmd);
void ka_query_free(ka_query *query);

/* Read the flags; the other arguments are channels. Wrong usage ends the process. */
void ka_query_read(ka_query *query, int argc, char **argv, const ka_flag *flags);

/* If names or columns were given, ask the daemons for their channels. A failure ends the process. */
void ka_query_resolve(ka_query *query);

/* Both, one after the other. */
void ka_query_parse(ka_query *query, int argc, char **argv, const ka_flag *flags);

/* Add words from the command line to the request, as one text. */
void ka_query_put_words(ka_query *query, const char *key, int count, char **words);

/* Ask by other means than ka_link_ask, and print. The query may be the first member of a larger struct. */
typedef cJSON *ka_query_asker(const ka_query *query, ka_link *link, ka_error *error);
typedef int ka_query_printer(const ka_query *query, cJSON *replies);

/* Connect, ask (`ask` may be NULL), print and free the query. Returns the exit status. */
int ka_query_run(ka_query *query, ka_query_asker *ask, ka_query_printer *print);

/* Free the query and report wrong usage. */
int ka_query_refuse(ka_query *query, const char *message);

/* Ask the one daemon that holds the channels, with "channel" if they are one. */
ka_query_asker ka_query_ask_holder;

/* Ask for results, and for the channels' places if the order or the format needs them. */
ka_query_asker ka_query_ask_results;

/* Prints the replies' `results`, in the query's order. */
ka_query_printer ka_query_print_results;

#endif
