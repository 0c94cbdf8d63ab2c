/* Files that are not tables, known by how they begin. */
#ifndef KA_FILES_SIGNATURE_H
#define KA_FILES_SIGNATURE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>

/* What a file that begins with these bytes, or has them in its opening comments, is, and how to get its
 * numbers in; or NULL. */
const char *ka_signature_advice(const char *start, size_t size);

/* Whether the stream goes on with these characters, at most 7. It takes none, and waits for no more than it
 * needs to tell. */
bool ka_stream_begins_with(FILE *stream, const char *magic);

#endif
