/* The settings that `configure` can change while the daemon runs. */
#ifndef KA_SETTINGS_H
#define KA_SETTINGS_H

#include "proto/wire/fit_spec.h"

enum { KA_MAX_LINES = 8 };

/* What a channel's energies are made from. The numbers are stored. */
typedef enum {
    KA_HEIGHT_AUTO, /* as a setting: the best there is. Of a channel: not yet known */
    KA_HEIGHT_ENERGY,
    KA_HEIGHT_NATIVE,
    KA_HEIGHT_FILTERED,
    KA_HEIGHT_RMS,
    KA_HEIGHT_OWN_FILTER,
    KA_HEIGHT_COUNT
} ka_height;

#define KA_OWN_FILTER "own_filter"

const char *ka_height_name(ka_height height);

/* KA_HEIGHT_COUNT if there is none of that name. */
ka_height ka_height_find(const char *name);

/* A plain value. */
typedef struct {
    ka_fit_spec fit;
    size_t extra_line_count;
    ka_line extra_lines[KA_MAX_LINES - 1];
    ka_expected expected;
    double window_s, interval_s, stale_after_s;
    double alert_fwhm_ev; /* 0: no limit */
    ka_height height;
    uint32_t group_size; /* 0: none */
    int64_t group_first; /* -1: the lowest channel seen */
} ka_settings;

void ka_settings_init(ka_settings *settings);

/* The row after `setting`, or the first for NULL; NULL after the last. The fit options come first. Every row
 * applies to a ka_settings. */
const ka_setting *ka_settings_next(const ka_setting *setting);

/* The row with this key or flag; NULL if there is none. */
const ka_setting *ka_settings_find(const char *key);

/* Set each member of an object that is a setting. Returns false, with the key and the reason, if one is
 * wrong; `settings` is then of no further use. */
bool ka_settings_set_all(ka_settings *settings, const cJSON *object, ka_error *error);

/* Whether the settings make sense together. */
bool ka_settings_check(const ka_settings *settings, ka_error *error);

/* How the line at `index` is fitted. Further lines have their own range and bins, and hold nothing. */
ka_fit_spec ka_settings_line(const ka_settings *settings, size_t index);

/* Find the index of the followed line with this name. Returns false if there is none. */
bool ka_settings_find_line(const ka_settings *settings, const char *name, size_t *index);

/* Write them as members of an open object, in the form that ka_settings_set_all reads. */
void ka_settings_write(ka_buffer *out, const ka_settings *settings);

/* The same as an object, to be deleted. */
cJSON *ka_settings_json(const ka_settings *settings);

#endif
