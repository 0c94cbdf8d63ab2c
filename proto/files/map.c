#include "proto/files/map.h"

#include "proto/base/text.h"
#include "proto/files/csv_field.h"
#include "proto/files/table_file.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { CHANNEL, X, Y, NAME, KINDS };

static const char *const kinds[KINDS] = {"channel chan ch channum channelnumber", "x xpos xposition",
                                         "y ypos yposition", "name pixel label"};

typedef struct {
    ka_pixel pixel;
    size_t line;
} entry;

/* The spacing is among the lines above the pixels. The others are a title. */
static bool read_spacing(const ka_table_file *table, double *spacing, ka_error *error)
{
    size_t line;
    char *title = ka_copy_text(ka_table_file_title(table, &line));
    bool read = true;
    for (char *rest = title; read && rest;) {
        char *text = strsep(&rest, "\n"), mark = '.', plain[KA_CSV_FIELD_SIZE];
        ka_text_plain_spaces(text);
        text += strspn(text, " \"");
        if (strncasecmp(text, "spacing", 7) != 0)
            continue;
        text += 7 + strspn(text + 7, ":=,; \"");
        text[strcspn(text, "#")] = '\0';
        for (char *end = text + strlen(text); end > text && strchr(",; \"", end[-1]);)
            *--end = '\0';
        read = ka_csv_field_number(text, &mark, plain) == KA_CSV_FIELD_NUMBER &&
               ka_text_to_double(plain, spacing) && *spacing >= 0;
    }
    free(title);
    return read || ka_fail(error, "%s:%zu: the spacing is written \"spacing: NUMBER\"",
                           ka_table_file_name(table), line);
}

static bool read_pixel(const ka_table_file *table, ka_pixel *pixel, ka_error *error)
{
    double channel;
    if (!ka_table_file_require(table, CHANNEL, &channel, error) ||
        !ka_table_file_require(table, X, &pixel->x, error) ||
        !ka_table_file_require(table, Y, &pixel->y, error))
        return false;
    if (channel < 0 || channel > UINT32_MAX || channel != floor(channel))
        return ka_table_file_fail(table, error, "%.10g is not a channel number", channel);
    pixel->channel = (uint32_t)channel;
    const char *name = ka_table_file_text(table, NAME);
    if (strlen(name) >= sizeof pixel->name)
        return ka_table_file_fail(table, error, "a name of more than %d bytes", KA_PIXEL_NAME_SIZE - 1);
    snprintf(pixel->name, sizeof pixel->name, "%s", name);
    ka_text_make_safe(pixel->name);
    ka_table_file_keep(table, pixel->name);
    return true;
}

static bool read_entries(ka_table_file *table, ka_buffer *entries, ka_error *error)
{
    for (size_t kind = 0; !ka_table_file_has_names(table) && kind < KINDS; kind++)
        ka_table_file_assign(table, kind, kind);
    if (!ka_table_file_has(table, CHANNEL) || !ka_table_file_has(table, X) || !ka_table_file_has(table, Y) ||
        ka_table_file_width(table) < 3)
        return ka_table_file_fail(table, error, "a map needs the columns channel, x and y");
    ka_read_status status;
    while ((status = ka_table_file_next(table, error)) == KA_READ_OK) {
        entry next = {.line = ka_table_file_line(table)};
        if (entries->size == KA_MAX_PIXELS * sizeof next)
            return ka_table_file_fail(table, error, "more than %d pixels", KA_MAX_PIXELS);
        if (!read_pixel(table, &next.pixel, error))
            return false;
        ka_buffer_add(entries, &next, sizeof next);
    }
    return status == KA_READ_END && (entries->size || ka_table_file_fail(table, error, "no pixels"));
}

/* An entry begins with its pixel, so this orders both. */
static int by_channel(const void *a, const void *b)
{
    uint32_t left = ((const ka_pixel *)a)->channel, right = ((const ka_pixel *)b)->channel;
    return (left > right) - (left < right);
}

static bool take_pixels(ka_map *map, entry *entries, size_t count, const char *name, ka_error *error)
{
    qsort(entries, count, sizeof *entries, by_channel);
    bool only_odd = count > 1 && entries[0].pixel.channel == 1 && entries[1].pixel.channel == 3;
    for (size_t i = 0; i < count; i++) {
        if (i && entries[i].pixel.channel == entries[i - 1].pixel.channel)
            return ka_fail(error, "%s:%zu: channel %u is also on line %zu", name, entries[i].line,
                           entries[i].pixel.channel, entries[i - 1].line);
        only_odd &= entries[i].pixel.channel % 2 == 1;
    }
    map->pixels = ka_allocate(count, sizeof *map->pixels);
    map->count = count;
    for (size_t i = 0; i < count; i++) {
        map->pixels[i] = entries[i].pixel;
        if (only_odd)
            map->pixels[i].channel = entries[i].pixel.channel / 2 + 1;
    }
    return true;
}

bool ka_map_read_from(ka_map *map, ka_text_file *file, ka_error *error)
{
    *map = (ka_map){0};
    ka_table_options options = {.kinds = kinds, .kind_count = KINDS, .ragged = true};
    ka_table_file *table = ka_table_file_new(file, &options, error);
    ka_buffer entries = {0};
    bool read = table && read_spacing(table, &map->spacing, error) && read_entries(table, &entries, error) &&
                entries.data &&
                take_pixels(map, (entry *)entries.data, entries.size / sizeof(entry),
                            ka_table_file_name(table), error);
    ka_buffer_free(&entries);
    ka_table_file_destroy(table);
    if (!read)
        ka_map_free(map);
    return read;
}

bool ka_map_read(ka_map *map, const char *path, ka_error *error)
{
    *map = (ka_map){0};
    ka_text_file *file = ka_text_file_open(path, error);
    return file && ka_map_read_from(map, file, error);
}

void ka_map_free(ka_map *map)
{
    free(map->pixels);
    *map = (ka_map){0};
}

const ka_pixel *ka_map_find(const ka_map *map, uint32_t channel)
{
    ka_pixel key = {.channel = channel};
    return map->count ? bsearch(&key, map->pixels, map->count, sizeof key, by_channel) : NULL;
}
