/* DASTARD's map files: "spacing: 520", then "channel x y name" for each pixel. */
#ifndef KA_MAP_H
#define KA_MAP_H

#include "proto/files/text_file.h"

enum { KA_MAX_PIXELS = 65536, KA_PIXEL_NAME_SIZE = 64 };

typedef struct {
    uint32_t channel; /* the number that people use */
    double x, y;
    char name[KA_PIXEL_NAME_SIZE]; /* safe to show; may be empty */
} ka_pixel;

/* All zeros is no map. */
typedef struct {
    double spacing; /* between neighbours, in the unit of x and y; 0 if the file does not say */
    size_t count;
    ka_pixel *pixels; /* in order of channel */
} ka_map;

/* Channels numbered 1, 3, 5, ..., with no even one, as in older maps, become 1, 2, 3, ...
 * Returns false, with the file, the line and the cause, and `map` empty. */
bool ka_map_read(ka_map *map, const char *path, ka_error *error);

/* The same from an open file, which it destroys. */
bool ka_map_read_from(ka_map *map, ka_text_file *file, ka_error *error);
void ka_map_free(ka_map *map);

/* Whether it is numbered 1, 2, 3, ... without a gap. DASTARD gives such a map's pixels to its detectors in
 * order, whatever their channel numbers are. */
static inline bool ka_map_counts_pixels(const ka_map *map)
{
    return map->count && map->pixels[0].channel == 1 && map->pixels[map->count - 1].channel == map->count;
}

/* NULL if the channel is not on the map. */
const ka_pixel *ka_map_find(const ka_map *map, uint32_t channel);

#endif
