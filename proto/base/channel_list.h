/* Channels as people type them: "1,5,10-20". */
#ifndef KA_CHANNEL_LIST_H
#define KA_CHANNEL_LIST_H

#include "proto/base/error.h"

#include <stddef.h>
#include <stdint.h>

typedef struct {
    uint32_t first, last;
} ka_channel_range;

/* All zeros is empty. The ranges are in the order given, and may overlap. */
typedef struct {
    size_t count;
    ka_channel_range *ranges;
} ka_channel_list;

/* Add channels ("7" or "chan7") and ranges, parted by commas or spaces.
 * Returns false, with nothing added, if the text is anything else. */
bool ka_channel_list_add(ka_channel_list *list, const char *text, ka_error *error);
bool ka_channel_list_has(const ka_channel_list *list, uint32_t channel);
void ka_channel_list_free(ka_channel_list *list);

#endif
