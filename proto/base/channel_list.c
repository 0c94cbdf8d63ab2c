#include "proto/base/channel_list.h"

#include "proto/base/buffer.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const char blanks[] = " \t\r\n", separators[] = ", \t\r\n";

static bool read_channel(const char **at, uint32_t *channel)
{
    *at += strncasecmp(*at, "chan", 4) == 0 ? 4 : 0;
    if (**at < '0' || **at > '9')
        return false;
    char *end;
    unsigned long long number = strtoull(*at, &end, 10);
    *at = end;
    *channel = (uint32_t)number;
    return number <= UINT32_MAX;
}

static bool read_range(const char **at, ka_channel_range *range)
{
    if (!read_channel(at, &range->first))
        return false;
    range->last = range->first;
    const char *dash = *at + strspn(*at, blanks);
    size_t length = *dash == '-' ? 1 : strncmp(dash, "\u2013", 3) == 0 ? 3 : 0;
    if (length) {
        *at = dash + length + strspn(dash + length, blanks);
        if (!read_channel(at, &range->last))
            return false;
    }
    return strchr(separators, **at) != NULL;
}

bool ka_channel_list_add(ka_channel_list *list, const char *text, ka_error *error)
{
    size_t count = list->count;
    list->ranges = ka_resize(list->ranges, count + strlen(text) / 2 + 1, sizeof *list->ranges);
    for (const char *at = text + strspn(text, separators); *at; at += strspn(at, separators)) {
        ka_channel_range range;
        const char *start = at;
        if (!read_range(&at, &range))
            return ka_fail(error, "\"%.40s\" is not a list of channels, such as 1,5,10-20", start);
        if (range.last < range.first)
            return ka_fail(error, "the range %u-%u runs backwards", range.first, range.last);
        list->ranges[count++] = range;
    }
    if (count == list->count)
        return ka_fail(error, "the list of channels is empty");
    list->count = count;
    return true;
}

bool ka_channel_list_has(const ka_channel_list *list, uint32_t channel)
{
    for (size_t i = 0; i < list->count; i++) {
        if (channel >= list->ranges[i].first && channel <= list->ranges[i].last)
            return true;
    }
    return false;
}

void ka_channel_list_free(ka_channel_list *list)
{
    free(list->ranges);
    *list = (ka_channel_list){0};
}
