/* A .npy file as the text of a table, so that its columns mean what a table's do. */
#ifndef KA_FILES_NPY_H
#define KA_FILES_NPY_H

#include "proto/files/npy_header.h"

/* An array that is stored column by column is held in memory. */
enum { KA_MAX_NPY_HELD_BYTES = 1 << 30 };

/* Takes over `stream`, even if it fails. The text has a line for each row, under one of names if the array is
 * structured. If the array ends early, reading fails, and `*problem`, which must outlast the result, says
 * why. Returns NULL with the error. */
FILE *ka_npy_open(FILE *stream, ka_error *problem, ka_error *error);

#endif
