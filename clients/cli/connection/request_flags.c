#include "clients/cli/connection/request_flags.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

static bool put(const ka_flag *flag, const char *suffix, cJSON *value)
{
    char key[64];
    snprintf(key, sizeof key, "%s%s", flag->name, suffix);
    for (char *dash; (dash = strchr(key, '-'));)
        *dash = '_';
    cJSON_DeleteItemFromObjectCaseSensitive(flag->target, key);
    cJSON_AddItemToObject(flag->target, key, value);
    return true;
}

bool ka_put_switch(const ka_flag *flag, const char *text, ka_error *error)
{
    bool on;
    return ka_read_switch(&(ka_flag){.target = &on}, text, error) && put(flag, "", cJSON_CreateBool(on));
}

bool ka_put_text(const ka_flag *flag, const char *text, ka_error *error)
{
    return *text ? put(flag, "", cJSON_CreateString(text)) : ka_fail(error, "is empty");
}

bool ka_put_duration(const ka_flag *flag, const char *text, ka_error *error)
{
    double seconds;
    if (!ka_text_to_duration(text, &seconds))
        return ka_fail(error, "\"%.60s\" is not a length of time, such as 90, 15m or 2h", text);
    return put(flag, "_s", cJSON_CreateNumber(seconds));
}

/* "19:07", "19:07:23" or "19:07:23.5". Returns what follows, or NULL. */
static const char *read_clock(const char *text, struct tm *when, double *fraction_s)
{
    text = strptime(text, "%H:%M", when);
    if (text && *text == ':')
        text = strptime(text, ":%S", when);
    if (!text || *text != '.')
        return text;
    *fraction_s = strtod(text, NULL);
    return text + 1 + strspn(text + 1, "0123456789");
}

static bool read_date(const char *text, double *time_s)
{
    struct tm when = {0}, zone = {0};
    double fraction_s = 0;
    const char *rest = strptime(text, "%Y-%m-%d", &when);
    if (rest && (*rest == 'T' || *rest == ' '))
        rest = read_clock(rest + 1, &when, &fraction_s);
    bool zoned = rest && *rest;
    if (!rest || (zoned && (!(rest = strptime(rest, "%z", &zone)) || *rest)))
        return false;
    int day = when.tm_mday;
    when.tm_isdst = -1;
    *time_s = (double)(zoned ? timegm(&when) - zone.tm_gmtoff : mktime(&when)) + fraction_s;
    return when.tm_mday == day; /* 30 February has rolled over */
}

static bool read_time_of_day(const char *text, double now_s, double *time_s)
{
    for (int days_ago = 0; days_ago < 2; days_ago++) {
        struct tm when;
        double fraction_s = 0;
        localtime_r(&(time_t){(time_t)now_s}, &when);
        when.tm_sec = 0;
        const char *rest = read_clock(text, &when, &fraction_s);
        if (!rest || *rest)
            return false;
        when.tm_mday -= days_ago;
        when.tm_isdst = -1;
        *time_s = (double)mktime(&when) + fraction_s;
        if (*time_s <= now_s)
            break;
    }
    return true;
}

bool ka_text_to_time(const char *text, double now_s, double *time_s)
{
    double ago_s = 0;
    if (strcmp(text, "now") == 0 || (*text == '-' && ka_text_to_duration(text + 1, &ago_s)))
        *time_s = now_s - ago_s;
    else if (!ka_text_to_double(text, time_s) && !read_date(text, time_s) &&
             !read_time_of_day(text, now_s, time_s))
        return false;
    return *time_s >= 0;
}

bool ka_put_time(const ka_flag *flag, const char *text, ka_error *error)
{
    double time_s;
    if (!ka_text_to_time(text, 1e-9 * (double)ka_now_ns(), &time_s))
        return ka_fail(error, "\"%.60s\" is not a time, such as 1687806443, 2023-06-26T19:07, 19:07 or -15m",
                       text);
    return put(flag, strcmp(flag->name, "time") == 0 ? "" : "_time", cJSON_CreateNumber(time_s));
}
