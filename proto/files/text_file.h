/* Text files as people save them: UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or
 * Windows-1252; lines that end in LF, CRLF or CR. What comes out is always valid UTF-8 with no NUL. */
#ifndef KA_TEXT_FILE_H
#define KA_TEXT_FILE_H

#include "proto/base/buffer.h"
#include "proto/base/error.h"

#include <stdio.h>

enum { KA_MAX_LINE_SIZE = 65536 }; /* bytes in one line, as saved */

/* What a call that reads the next line, row or event has found. */
typedef enum { KA_READ_FAILED = -1, KA_READ_END, KA_READ_OK } ka_read_status;

/* Open a file to read; "-" is standard input. Returns NULL, with "PATH: cause". fclose it. */
FILE *ka_file_open(const char *path, ka_error *error);

/* What messages call the file: its path, or "standard input". */
const char *ka_file_name(const char *path);

typedef struct ka_text_file ka_text_file;

/* Returns NULL as ka_file_open does. */
ka_text_file *ka_text_file_open(const char *path, ka_error *error);

/* Read from a stream, which ka_text_file_destroy closes. `name` is for messages. */
ka_text_file *ka_text_file_new(FILE *stream, const char *name);
void ka_text_file_destroy(ka_text_file *file);

/* For a file that is still being written: hold back a last line that has no ending, and let
 * ka_text_file_next be called again after KA_READ_END. */
void ka_text_file_follow(ka_text_file *file);

/* The next line, without its ending. The caller may change it; it lasts until the next call.
 * Fails, with the file's name and line, on a read error, a line past the limit, or bytes that are no text. */
ka_read_status ka_text_file_next(ka_text_file *file, char **line, ka_error *error);

/* The number of the line last read, from 1. */
size_t ka_text_file_line(const ka_text_file *file);
const char *ka_text_file_name(const ka_text_file *file);

/* Put "NAME:LINE: " before the message. Always returns false. */
bool ka_text_file_blame(const ka_text_file *file, ka_error *error);

/* Readers call it with text that they keep as a name or a label. If that text depends on guessing
 * Windows-1252, the user is warned, once for each file. */
void ka_text_file_keep(ka_text_file *file, const char *text);

/* Set the function that prints that warning, before any thread starts. */
void ka_text_file_warn_with(void (*print)(const char *message));

/* Add the rest of the file to `text`, with LF after each line; `text->data` is then never NULL. Lines may
 * be of any length. Returns false, with the file's name, past `max_size` bytes or as ka_text_file_next. */
bool ka_text_file_rest(ka_text_file *file, size_t max_size, ka_buffer *text, ka_error *error);

/* The same for a whole file. Free `text` whatever it returns. */
bool ka_text_file_read(const char *path, size_t max_size, ka_buffer *text, ka_error *error);

/* Cut white space, Unicode's too, from both ends, in place. Returns the new start. */
char *ka_text_trim(char *text);

/* Turn each such space into a plain one, in place. */
void ka_text_plain_spaces(char *text);

#endif
