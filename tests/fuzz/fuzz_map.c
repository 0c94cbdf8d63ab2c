#include "tests/fuzz/fuzz.h"

#include "proto/files/map.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    ka_error error = {0};
    ka_map map;
    if (!ka_map_read_from(&map, ka_text_file_new(fuzz_stream(data, size), "array.cfg"), &error)) {
        require_reason(&error);
        require(map.count == 0);
    }
    for (size_t i = 0; i < map.count; i++) {
        const ka_pixel *pixel = &map.pixels[i];
        require(ka_map_find(&map, pixel->channel) == pixel && isfinite(pixel->x) && isfinite(pixel->y));
        require_safe(pixel->name);
    }
    ka_map_free(&map);
    return 0;
}
