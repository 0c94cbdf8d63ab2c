/* Channels chosen by name or by readout column, which only the daemons can turn into numbers. */
#ifndef KA_SELECTION_H
#define KA_SELECTION_H

#include "clients/cli/connection/link.h"

/* All zeros is empty. */
typedef struct {
    cJSON *names;
    ka_channel_list columns;
} ka_selection;

void ka_selection_free(ka_selection *selection);

/* Whether a list names exactly one channel or column. */
bool ka_names_one(const ka_channel_list *list);

/* Read "1,5,10-20,B7": numbers and ranges go to `channels`, and names to the selection. */
bool ka_selection_add(ka_selection *selection, ka_channel_list *channels, const char *text, ka_error *error);

/* Add the chosen channels to `channels`, and empty the selection.
 * Returns false with the error if a name or a column has no channel. */
bool ka_selection_resolve(ka_selection *selection, ka_link *link, ka_channel_list *channels, ka_error *error);

/* Every channel's `channel`, `name`, `column`, `row`, `x` and `y`, as an array of objects in order of
 * channel. Returns NULL with the error. */
cJSON *ka_link_places(ka_link *link, ka_error *error);

/* Copy its channel's place into each of `results`, which are in order of channel. */
void ka_add_places(cJSON *results, const cJSON *places);

#endif
