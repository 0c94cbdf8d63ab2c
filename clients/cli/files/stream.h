/* Streams for a program that reads thousands of files at once, and has sockets to serve meanwhile. */
#ifndef KA_STREAM_H
#define KA_STREAM_H

#include "proto/base/error.h"

#include <stdio.h>

/* Called again and again while a pipe has nothing to read. Returning false fails the read. */
typedef struct {
    bool (*call)(void *context);
    void *context;
} ka_stream_idle;

/* As ka_file_open, but a regular file holds no descriptor between reads. `idle` must outlive the stream. */
FILE *ka_stream_open(const char *path, const ka_stream_idle *idle, ka_error *error);

/* Whether the path names a file that can be read twice. */
bool ka_stream_is_regular(const char *path);

#endif
