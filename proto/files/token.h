/* The token that HTTP clients must show. */
#ifndef KA_FILES_TOKEN_H
#define KA_FILES_TOKEN_H

#include "proto/base/error.h"

/* Returns false, with the reason, if no client could send it. */
bool ka_token_check(const char *token, ka_error *error);

/* The token in a file, to be freed. Returns NULL, with an error that names the file, on failure. */
char *ka_token_read(const char *path, ka_error *error);

#endif
