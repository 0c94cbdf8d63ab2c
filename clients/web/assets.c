#include "clients/web/assets.h"

#include <string.h>

const ka_asset *ka_asset_find(const char *path)
{
    for (const ka_asset *asset = ka_assets; asset->path; asset++)
        if (strcmp(asset->path, path) == 0)
            return asset;
    return NULL;
}
