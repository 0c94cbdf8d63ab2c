#include "clients/cli/top/channel_table.h"

#include "proto/base/text.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    CHANNEL,
    STATUS,
    STALE,
    DISABLED,
    FWHM,
    FWHM_ERR,
    COUNTS,
    RATE,
    DRIFT,
    COLUMN,
    ROW,
    X,
    Y,
    NAME,
    HINT,
    HINTS,
    TAIL,
    HIGH_TAIL,
    KEYS
};

static const char *const keys[KEYS] = {
    "channel", "status",  "stale",    "disabled", "fwhm_ev",       "fwhm_err_ev",
    "counts",  "rate_hz", "drift_ev", "column",   "row",           "x",
    "y",       "name",    "hint",     "hints",    "tail_fraction", "high_tail_fraction"};

bool ka_tile_is_in(const ka_tile *tile, double column)
{
    return isnan(column) || tile->column == column;
}

bool ka_tile_has_own_name(const ka_tile *tile)
{
    char plain[16];
    snprintf(plain, sizeof plain, "chan%u", tile->channel);
    return *tile->name && strcmp(tile->name, plain) != 0;
}

const char *ka_tile_title(const ka_tile *tile, char text[KA_TILE_TITLE_SIZE])
{
    char place[64] = "";
    if (!isnan(tile->column))
        snprintf(place, sizeof place, ", column %.0f row %.0f", tile->column, tile->row);
    bool named = ka_tile_has_own_name(tile);
    snprintf(text, KA_TILE_TITLE_SIZE, "channel %u%s%s%s", tile->channel, named ? " " : "",
             named ? tile->name : "", place);
    return text;
}

void ka_channel_table_free(ka_channel_table *table)
{
    free(table->tiles);
    *table = (ka_channel_table){0};
}

static size_t place_of(const ka_channel_table *table, uint32_t channel)
{
    size_t low = 0, high = table->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (table->tiles[middle].channel < channel)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

ka_tile *ka_channel_table_find(const ka_channel_table *table, uint32_t channel)
{
    size_t place = place_of(table, channel);
    return place < table->count && table->tiles[place].channel == channel ? &table->tiles[place] : NULL;
}

static ka_tile *tile_for(ka_channel_table *table, uint32_t channel)
{
    ka_tile *known = ka_channel_table_find(table, channel);
    if (known)
        return known;
    size_t place = place_of(table, channel);
    if (table->count == table->capacity) {
        table->capacity = 2 * table->capacity + 64;
        table->tiles = ka_resize(table->tiles, table->capacity, sizeof *table->tiles);
    }
    memmove(table->tiles + place + 1, table->tiles + place, (table->count++ - place) * sizeof *table->tiles);
    return &table->tiles[place];
}

static void copy_text(char *into, size_t size, const cJSON *text)
{
    snprintf(into, size, "%s", cJSON_IsString(text) ? text->valuestring : "");
    ka_text_make_safe(into);
}

static void add(ka_channel_table *table, const cJSON *const fields[KEYS])
{
    uint32_t channel;
    if (!ka_json_to_u32(fields[CHANNEL], &channel))
        return;
    ka_tile *tile = tile_for(table, channel);
    *tile = (ka_tile){.channel = channel,
                      .status = KA_NOT_CONVERGED,
                      .stale = cJSON_IsTrue(fields[STALE]),
                      .disabled = cJSON_IsTrue(fields[DISABLED]),
                      .fwhm_ev = cJSON_GetNumberValue(fields[FWHM]),
                      .fwhm_err_ev = cJSON_GetNumberValue(fields[FWHM_ERR]),
                      .tail = cJSON_GetNumberValue(fields[TAIL]),
                      .high_tail = cJSON_GetNumberValue(fields[HIGH_TAIL]),
                      .counts = cJSON_GetNumberValue(fields[COUNTS]),
                      .rate_hz = cJSON_GetNumberValue(fields[RATE]),
                      .drift_ev = cJSON_GetNumberValue(fields[DRIFT]),
                      .column = cJSON_GetNumberValue(fields[COLUMN]),
                      .row = cJSON_GetNumberValue(fields[ROW]),
                      .x = cJSON_GetNumberValue(fields[X]),
                      .y = cJSON_GetNumberValue(fields[Y])};
    const char *name = cJSON_GetStringValue(fields[STATUS]);
    for (ka_status status = 0; name && status < KA_STATUS_COUNT; status++) {
        if (strcmp(name, ka_status_name(status)) == 0)
            tile->status = status;
    }
    copy_text(tile->name, sizeof tile->name, fields[NAME]);
    copy_text(tile->hint, sizeof tile->hint, fields[HINT]);
    for (const cJSON *more = cJSON_GetArrayItem(fields[HINTS], 1); more; more = more->next) {
        size_t length = strlen(tile->hint);
        length += (size_t)snprintf(tile->hint + length, sizeof tile->hint - length, " | ");
        if (length < sizeof tile->hint)
            copy_text(tile->hint + length, sizeof tile->hint - length, more);
    }
}

void ka_channel_table_add_result(ka_channel_table *table, const cJSON *result)
{
    const cJSON *fields[KEYS];
    for (size_t i = 0; i < KEYS; i++)
        fields[i] = ka_json_get(result, keys[i]);
    add(table, fields);
}

void ka_channel_table_add_overview(ka_channel_table *table, const cJSON *columns)
{
    const cJSON *fields[KEYS];
    for (size_t i = 0; i < KEYS; i++)
        fields[i] = cJSON_GetArrayItem(ka_json_get(columns, keys[i]), 0);
    while (fields[CHANNEL]) {
        add(table, fields);
        for (size_t i = 0; i < KEYS; i++)
            fields[i] = fields[i] ? fields[i]->next : NULL;
    }
}

ka_headline ka_channel_table_headline(const ka_channel_table *table, double column)
{
    ka_headline headline = {0};
    double *widths = ka_allocate(table->count + 1, sizeof *widths), quartiles[3];
    for (size_t i = 0; i < table->count; i++) {
        const ka_tile *tile = &table->tiles[i];
        if (tile->disabled || !ka_tile_is_in(tile, column))
            continue;
        headline.channels++;
        headline.stale += tile->stale;
        headline.by_status[tile->status]++;
        headline.rate_hz += fmax(tile->rate_hz, 0);
        if (isnan(tile->fwhm_ev))
            continue;
        widths[headline.fitted++] = tile->fwhm_ev;
        headline.tail += (fmax(tile->tail, 0) - headline.tail) / (double)headline.fitted;
        headline.high_tail += (fmax(tile->high_tail, 0) - headline.high_tail) / (double)headline.fitted;
    }
    ka_quantiles(widths, headline.fitted, (const double[]){0.25, 0.5, 0.75}, quartiles, 3);
    free(widths);
    headline.q25_ev = quartiles[0];
    headline.median_ev = quartiles[1];
    headline.q75_ev = quartiles[2];
    return headline;
}

void ka_headline_write_statuses(ka_buffer *out, const ka_headline *headline)
{
    ka_buffer_printf(out, "%zu ok", headline->by_status[KA_OK]);
    for (ka_status status = KA_OK + 1; status < KA_STATUS_COUNT; status++) {
        if (headline->by_status[status])
            ka_buffer_printf(out, ", %zu %s", headline->by_status[status], ka_status_name(status));
    }
}
