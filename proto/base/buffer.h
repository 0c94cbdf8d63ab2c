/* A growing run of bytes, with writers for JSON. Sweeps print through it, because cJSON spends longer
 * on a result's numbers than the fit does. */
#ifndef KA_BUFFER_H
#define KA_BUFFER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* All zeros is empty. `data` ends in a NUL once anything is written. If memory runs out, the process ends. */
typedef struct {
    char *data;
    size_t size, capacity;
} ka_buffer;

/* realloc and calloc that end the process with a message instead of returning NULL. */
void *ka_resize(void *memory, size_t count, size_t size) __attribute__((returns_nonnull));
void *ka_allocate(size_t count, size_t size) __attribute__((returns_nonnull));
char *ka_copy_text(const char *text) __attribute__((returns_nonnull));

void ka_buffer_free(ka_buffer *buffer);
void ka_buffer_add(ka_buffer *buffer, const void *bytes, size_t size);

/* Make room for `size` more bytes at once, to spare the copying that growth would take. */
void ka_buffer_reserve(ka_buffer *buffer, size_t size);

/* Add `size` bytes for the caller to fill in. They stay where they are until the buffer grows again. */
void *ka_buffer_extend(ka_buffer *buffer, size_t size) __attribute__((returns_nonnull));
void ka_buffer_text(ka_buffer *buffer, const char *text);
void ka_buffer_printf(ka_buffer *buffer, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Any text, as it is to stand in HTML or XML, or in a field of CSV. Control characters become '?'. What a
 * spreadsheet would take for a formula gets a leading '. */
void ka_buffer_markup_text(ka_buffer *buffer, const char *text);
void ka_buffer_csv_text(ka_buffer *buffer, const char *text);

/* JSON. `key` is written unescaped, and is NULL for an array's element or the outermost value.
 * Commas are added as needed. */
void ka_json_open(ka_buffer *buffer, const char *key, char bracket);
void ka_json_close(ka_buffer *buffer, char bracket);
void ka_json_bool(ka_buffer *buffer, const char *key, bool value);
void ka_json_integer(ka_buffer *buffer, const char *key, int64_t value);

/* Ten significant digits; null unless finite. */
void ka_json_number(ka_buffer *buffer, const char *key, double value);

/* With `digits` significant digits, 1 to 17. */
void ka_json_rounded(ka_buffer *buffer, const char *key, double value, int digits);

/* Unix seconds to the microsecond; null for 0. */
void ka_json_time(ka_buffer *buffer, const char *key, int64_t time_ns);

/* null for NULL. Malformed UTF-8 becomes U+FFFD. */
void ka_json_string(ka_buffer *buffer, const char *key, const char *text);

/* Write each of `lists`, which holds an array's elements, as the member with its name, and free it. */
void ka_json_take_lists(ka_buffer *buffer, const char *const *names, ka_buffer *lists, size_t count);

/* Text that is JSON already. */
void ka_json_raw(ka_buffer *buffer, const char *key, const char *json, size_t size);

#endif
