/* Text from outside: strict conversions, and making it safe to show. */
#ifndef KA_TEXT_H
#define KA_TEXT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The length of the UTF-8 character at `text`, which has `size` bytes left; 0 if it is malformed. */
size_t ka_utf8_length(const char *text, size_t size);

/* Replace control characters and malformed UTF-8 by '?', in place. */
void ka_text_make_safe(char *text);

/* The whole text as a finite number. Returns false if it is anything else. */
bool ka_text_to_double(const char *text, double *value);

/* The whole text as a decimal integer from 0 to `max`. Returns false if it is anything else. */
bool ka_text_to_unsigned(const char *text, uint64_t max, uint64_t *value);

/* "90", "90s", "15m", "2h" or "1d", as seconds above 0. Returns false if it is anything else. */
bool ka_text_to_duration(const char *text, double *seconds);

/* true/false, yes/no, on/off or 1/0, in any case. Returns false if it is anything else. */
bool ka_text_to_bool(const char *text, bool *value);

/* Whether two option names are the same, taking '-' for '_'. */
bool ka_text_same_key(const char *a, const char *b);

#endif
