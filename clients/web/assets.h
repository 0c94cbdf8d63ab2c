/* The dashboard's files, built into the program. */
#ifndef KA_WEB_ASSETS_H
#define KA_WEB_ASSETS_H

#include <stddef.h>

typedef struct {
    const char *path, *type, *etag;
    const unsigned char *bytes;
    size_t size;
} ka_asset;

/* Made by embed.cmake. The last has no path. */
extern const ka_asset ka_assets[];

/* The file at a path such as "/index.html"; NULL if there is none. */
const ka_asset *ka_asset_find(const char *path);

#endif
