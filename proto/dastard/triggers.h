/* What DASTARD's status says of its triggers. Channels go by index here. */
#ifndef KA_DASTARD_TRIGGERS_H
#define KA_DASTARD_TRIGGERS_H

#include "proto/base/json.h"

enum { KA_MAX_DASTARD_CHANNELS = 65536 };

/* Between a time-division detector's error channel, whose index is even, and its feedback, which is next. */
typedef enum { KA_COUPLING_NONE, KA_COUPLING_FEEDBACK_TO_ERROR, KA_COUPLING_ERROR_TO_FEEDBACK } ka_coupling;

/* All zeros knows nothing, and takes no channel to be coupled. */
typedef struct {
    uint32_t *links; /* group triggers, as source << 16 | receiver; sorted, without repeats */
    size_t link_count;
    uint64_t link_changes;
    ka_coupling coupling;
    uint8_t *flags; /* for every possible index, or NULL */

    const bool *heard; /* for every possible index, whether its records are asked for; NULL if all are */

    /* The last TRIGGERRATE. */
    uint64_t reports;
    double records; /* that its triggers make on the heard channels, secondaries included */
    int64_t span_ns;
    char end[64];
} ka_triggers;

/* Take in the body of TRIGGERRATE, TRIGGER or GROUPTRIGGER. Each returns false, with nothing changed, if it
 * is malformed. */
bool ka_triggers_read_rate(ka_triggers *triggers, const cJSON *json, ka_error *error);
bool ka_triggers_read_modes(ka_triggers *triggers, const cJSON *json, ka_error *error);
bool ka_triggers_read_links(ka_triggers *triggers, const cJSON *json, ka_error *error);

void ka_triggers_free(ka_triggers *triggers);

/* Whether each primary trigger of `source` makes a record on `receiver` too. */
bool ka_triggers_are_linked(const ka_triggers *triggers, uint32_t source, uint32_t receiver);

/* Whether nothing but a timer triggers the channel. */
bool ka_triggers_is_noise_run(const ka_triggers *triggers, uint16_t index);

/* The length of a list, for which Go writes null when it is empty; -1 if it is no list, or longer than
 * KA_MAX_DASTARD_CHANNELS. */
int ka_dastard_list_size(const cJSON *list);

#endif
