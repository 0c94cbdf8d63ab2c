/* Flags whose values go straight into a request. */
#ifndef KA_REQUEST_FLAGS_H
#define KA_REQUEST_FLAGS_H

#include "clients/cli/base/cli.h"

/* Readers whose target is a request. Each sets the key that is the flag's name with '_' for '-'; a
 * duration's ends in "_s", and a time's in "time". */
ka_flag_reader ka_put_switch;
ka_flag_reader ka_put_text;
ka_flag_reader ka_put_duration; /* see ka_text_to_duration */
ka_flag_reader ka_put_time;     /* see ka_text_to_time */

/* Unix seconds; "2023-06-26 19:07[:23]" in local time, or with a Z or an offset; the last "19:07[:23]";
 * "now"; or a duration before now, "-15m". Returns false if it is anything else. */
bool ka_text_to_time(const char *text, double now_s, double *time_s);

// clang-format off
#define KA_TIME_FLAGS(request)                                                                \
    KA_FLAG("start", "TIME", ka_put_time, request,                                            \
            "from this time: Unix seconds, 2023-06-26T19:07, 19:07 or -15m"),                 \
    KA_FLAG("end", "TIME", ka_put_time, request, "up to this time")
#define KA_SPAN_FLAGS(request)                                                                \
    KA_FLAG("window", "SECONDS", ka_put_duration, request, "only the last so many seconds"),  \
    KA_TIME_FLAGS(request)
// clang-format on

#endif
