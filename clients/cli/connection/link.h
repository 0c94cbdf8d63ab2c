/* The client's connection to one daemon, or to several that each hold a share of the channels. */
#ifndef KA_LINK_H
#define KA_LINK_H

#include "clients/cli/base/cli.h"
#include "proto/wire/request.h"

/* All zeros is the daemon that KALPHA_DAEMON names, or else the one on this machine. */
typedef struct {
    ka_words commands, updates, server_keys;
    const char *key;
    double timeout_s;
} ka_link_flags;

// clang-format off
#define KA_LINK_FLAGS(link)                                                                       \
    KA_FLAG("commands", "ENDPOINT", ka_read_words, &(link)->commands,                             \
            "the daemon ($KALPHA_DAEMON, or tcp://127.0.0.1:5611); repeat for several"),          \
    KA_FLAG("updates", "ENDPOINT", ka_read_words, &(link)->updates,                               \
            "the daemon's updates (where it says they are); repeat for several daemons"),         \
    KA_NUMBER("timeout", "SECONDS", &(link)->timeout_s, 0.001, 1e6,                               \
              "wait this long for a daemon (5, but not if nothing listens)"),                     \
    KA_FLAG("server-key", "FILE", ka_read_words, &(link)->server_keys,                            \
            "use CURVE: the daemon's .pub file, or the key itself; one for all, or one for each"), \
    KA_FLAG("key", "FILE", ka_read_text, &(link)->key, "your own .key file, for CURVE")
// clang-format on

typedef struct ka_link ka_link;

/* The flags' texts must outlive it. Returns NULL with the error, whose code is "usage" if they are to blame.
 */
ka_link *ka_link_new(const ka_link_flags *flags, ka_error *error);
void ka_link_destroy(ka_link *link);

/* Print the error, and return the exit status that suits it. */
int ka_link_report(const ka_error *error);

/* How many daemons take commands: none if only --updates was given. */
size_t ka_link_count(const ka_link *link);
double ka_link_timeout_s(const ka_link *link);

/* A new request, to which the caller adds its keys. */
cJSON *ka_request_new(const char *cmd);

/* Send a request to the daemons that hold `channels`, each with its share as "channels", or to all if the
 * list is NULL or empty. Returns the array of their replies; if there are several daemons, each reply
 * names its "daemon". Returns NULL with the error if any refuses or stays silent. */
cJSON *ka_link_ask(ka_link *link, const cJSON *request, const ka_channel_list *channels, ka_error *error);

/* The same with an array of requests, one for each daemon; a JSON null leaves that daemon out. */
cJSON *ka_link_ask_each(ka_link *link, const cJSON *requests, ka_error *error);

/* The same for a command with no keys, to every daemon. */
cJSON *ka_link_ask_all(ka_link *link, const char *cmd, ka_error *error);

/* An array with each daemon's share of the channels. A range takes the channels that exist.
 * Returns NULL with the error if none does, or if no daemon has a channel that is named alone. */
cJSON *ka_link_shares(ka_link *link, const ka_channel_list *channels, ka_error *error);

/* For a request that may take long: check that the daemons answer, then allow minutes unless --timeout
 * was given. Returns false with the error. */
bool ka_link_be_patient(ka_link *link, ka_error *error);

/* Asking without waiting: send to one daemon, and drop its earlier request if that is still unanswered. */
bool ka_link_send(ka_link *link, size_t daemon, const cJSON *request, ka_error *error);

/* That request's reply, which may be a refusal; NULL if it has not come. */
cJSON *ka_link_receive(ka_link *link, size_t daemon);
const char *ka_link_name(const ka_link *link, size_t daemon);

/* One SUB socket on the updates of all daemons, which the link owns, and how many they are.
 * Returns NULL with the error. */
void *ka_link_subscribe(ka_link *link, size_t *publishers, ka_error *error);

/* Move each reply's list `key` into one new array, in order of the member `order`.
 * Items with no channel get the reply's "daemon". */
cJSON *ka_replies_merge(cJSON *replies, const char *key, const char *order);

#endif
