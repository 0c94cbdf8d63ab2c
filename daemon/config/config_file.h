/* The settings file: `key = value` lines, however they were saved. */
#ifndef KA_CONFIG_FILE_H
#define KA_CONFIG_FILE_H

#include "proto/files/text_file.h"

/* `value` is NULL for a key that stands alone. */
typedef bool ka_config_handler(void *context, const char *key, const char *value, ka_error *error);

/* Returns false at the first bad line, with "PATH:LINE: cause". */
bool ka_config_file_read(const char *path, ka_config_handler *handler, void *context, ka_error *error);

/* The same from an open file, which it destroys. */
bool ka_config_file_read_from(ka_text_file *file, ka_config_handler *handler, void *context, ka_error *error);

#endif
