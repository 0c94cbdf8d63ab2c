/* The settings that `configure` can change while the daemon runs. */
#ifndef KA_SETTINGS_H
#define KA_SETTINGS_H

#include "calibrate/calibration.h"
#include "proto/wire/fit_spec.h"

enum { KA_MAX_LINES = 8 };

/* What a channel's energies are made from. The numbers are stored. */
typedef enum {
    KA_HEIGHT_AUTO, /* as a setting: the best there is. Of a channel: not yet known */
    KA_HEIGHT_ENERGY,
    KA_HEIGHT_NATIVE,
    KA_HEIGHT_FILTERED,
    KA_HEIGHT_RMS,
    KA_HEIGHT_COUNT
} ka_height;

const char *ka_height_name(ka_height height);

/* KA_HEIGHT_COUNT if there is none of that name. */
ka_height ka_height_find(const char *name);

/* A plain value. */
typedef struct {
    ka_fit_spec fit;
    size_t extra_line_count;
    ka_line extra_lines[KA_MAX_LINES - 1];
    size_t expected_count;
    const ka_line *expected[KA_MAX_EXPECTED];
    double window_s, interval_s, stale_after_s;
    double alert_fwhm_ev; /* 0: no limit */
    ka_height height;
    uint32_t group_size; /* 0: none */
    int64_t group_first; /* -1: the lowest channel seen */
} ka_settings;

void ka_settings_init(ka_settings *settings);

/* The fit options' keys, and window, interval, stale_after, extra_lines, expect, height, alert_fwhm,
 * group_size and group_first. */
bool ka_settings_has_key(const char *key);

/* Set one, from JSON or from a string as a flag would have it. Returns false if it is wrong; `settings` is
 * then of no further use. */
bool ka_settings_set(ka_settings *settings, const char *key, const cJSON *value, ka_error *error);

/* Set each member of an object that is a setting; the line first, since it brings its own range and bins. */
bool ka_settings_set_all(ka_settings *settings, const cJSON *object, ka_error *error);

/* The same for fit options alone. */
bool ka_fit_spec_set_all(ka_fit_spec *spec, const cJSON *object, ka_error *error);

/* Whether the settings make sense together. */
bool ka_settings_check(const ka_settings *settings, ka_error *error);

/* How the line at `index` is fitted. Further lines have their own range and bins, and hold nothing. */
ka_fit_spec ka_settings_line(const ka_settings *settings, size_t index);

/* Write them as members of an open object, in the form that ka_settings_set reads. */
void ka_settings_write(ka_buffer *out, const ka_settings *settings);

#endif
