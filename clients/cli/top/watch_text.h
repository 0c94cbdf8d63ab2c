/* What `watch` prints for people: a line for each result of a few channels, or digests of a large array. */
#ifndef KA_WATCH_TEXT_H
#define KA_WATCH_TEXT_H

#include "clients/cli/top/channel_table.h"

void ka_watch_print_result(const cJSON *result);
void ka_watch_print_alert(const cJSON *alert);

/* The array in one line. */
void ka_watch_print_headline(const ka_headline *headline, double time_s);

/* Every channel's resolution in a grid, or the worst if they are too many for a screen. */
void ka_watch_print_channels(const ka_channel_table *channel_table);

#endif
