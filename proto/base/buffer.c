#include "proto/base/buffer.h"

#include "proto/base/text.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void *or_exit(void *memory)
{
    if (!memory) {
        fputs("out of memory\n", stderr);
        _Exit(1);
    }
    return memory;
}

void *ka_resize(void *memory, size_t count, size_t size)
{
    return or_exit(reallocarray(memory, count ? count : 1, size));
}

void *ka_allocate(size_t count, size_t size)
{
    return or_exit(calloc(count ? count : 1, size));
}

char *ka_copy_text(const char *text)
{
    return or_exit(strdup(text));
}

void ka_buffer_free(ka_buffer *buffer)
{
    free(buffer->data);
    *buffer = (ka_buffer){0};
}

/* Where `size` more bytes and a NUL can be written. */
static inline char *room(ka_buffer *buffer, size_t size)
{
    if (!buffer->data || buffer->size + size >= buffer->capacity) {
        buffer->capacity = 2 * buffer->size + size + 64;
        buffer->data = ka_resize(buffer->data, buffer->capacity, 1);
    }
    return buffer->data + buffer->size;
}

static inline void end_at(ka_buffer *buffer, char *end)
{
    *end = '\0';
    buffer->size = (size_t)(end - buffer->data);
}

void ka_buffer_add(ka_buffer *buffer, const void *bytes, size_t size)
{
    char *at = room(buffer, size);
    end_at(buffer, size ? mempcpy(at, bytes, size) : at);
}

void ka_buffer_reserve(ka_buffer *buffer, size_t size)
{
    end_at(buffer, room(buffer, size));
}

void *ka_buffer_extend(ka_buffer *buffer, size_t size)
{
    char *at = room(buffer, size);
    end_at(buffer, at + size);
    return at;
}

void ka_buffer_text(ka_buffer *buffer, const char *text)
{
    ka_buffer_add(buffer, text, strlen(text));
}

void ka_buffer_printf(ka_buffer *buffer, const char *format, ...)
{
    char *text = NULL;
    va_list args;
    va_start(args, format);
    int size = vasprintf(&text, format, args);
    va_end(args);
    ka_buffer_add(buffer, or_exit(size < 0 ? NULL : text), (size_t)size);
    free(text);
}

/* Write the comma and the key, and return where a value of up to `size` bytes goes. */
static inline char *begin(ka_buffer *buffer, const char *key, size_t size)
{
    size_t key_size = key ? strlen(key) : 0;
    char *at = room(buffer, key_size + size + 4);
    if (buffer->size && at[-1] != '{' && at[-1] != '[' && at[-1] != '\n')
        *at++ = ',';
    if (key) {
        *at++ = '"';
        at = mempcpy(at, key, key_size);
        *at++ = '"';
        *at++ = ':';
    }
    return at;
}

void ka_json_raw(ka_buffer *buffer, const char *key, const char *json, size_t size)
{
    end_at(buffer, mempcpy(begin(buffer, key, size), json, size));
}

void ka_json_open(ka_buffer *buffer, const char *key, char bracket)
{
    ka_json_raw(buffer, key, &bracket, 1);
}

void ka_json_take_lists(ka_buffer *buffer, const char *const *names, ka_buffer *lists, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        ka_json_open(buffer, names[i], '[');
        ka_buffer_add(buffer, lists[i].data, lists[i].size);
        ka_json_close(buffer, ']');
        ka_buffer_free(&lists[i]);
    }
}

void ka_json_close(ka_buffer *buffer, char bracket)
{
    ka_buffer_add(buffer, &bracket, 1);
}

void ka_json_bool(ka_buffer *buffer, const char *key, bool value)
{
    ka_json_raw(buffer, key, value ? "true" : "false", value ? 4 : 5);
}

/* Write digits / 10^decimals, with no zeros at the end of the fraction. */
static void write_decimal(ka_buffer *buffer, const char *key, bool negative, uint64_t digits, int decimals)
{
    char text[32], *at = text + sizeof text;
    for (; decimals > 0 && digits % 10 == 0; decimals--)
        digits /= 10;
    if (decimals > 0) {
        for (; decimals > 0; decimals--, digits /= 10)
            *--at = (char)('0' + digits % 10);
        *--at = '.';
    }
    do
        *--at = (char)('0' + digits % 10);
    while (digits /= 10);
    if (negative)
        *--at = '-';
    ka_json_raw(buffer, key, at, (size_t)(text + sizeof text - at));
}

static uint64_t magnitude(int64_t value)
{
    return value < 0 ? -(uint64_t)value : (uint64_t)value;
}

void ka_json_integer(ka_buffer *buffer, const char *key, int64_t value)
{
    write_decimal(buffer, key, value < 0, magnitude(value), 0);
}

void ka_json_time(ka_buffer *buffer, const char *key, int64_t time_ns)
{
    if (time_ns)
        write_decimal(buffer, key, time_ns < 0, (magnitude(time_ns) + 500) / 1000, 6);
    else
        ka_json_raw(buffer, key, "null", 4);
}

void ka_json_rounded(ka_buffer *buffer, const char *key, double value, int digits)
{
    static const double power[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9, 1e10,
                                   1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20};
    double size = fabs(value);
    if (!isfinite(value)) {
        ka_json_raw(buffer, key, "null", 4);
    } else if (size == 0) {
        ka_json_raw(buffer, key, "0", 1);
    } else if (size < 1e-6 || size >= 1e15 || digits > 14) {
        char *at = begin(buffer, key, 32);
        end_at(buffer, at + snprintf(at, 32, "%.*g", digits, value));
    } else {
        int decimals = digits + 5; /* right for sizes from 1e-6 to 1e-5 */
        for (int i = 1; decimals > 0 && size * 1e6 >= power[i]; i++)
            decimals--;
        write_decimal(buffer, key, value < 0, (uint64_t)llrint(size * power[decimals]), decimals);
    }
}

void ka_json_number(ka_buffer *buffer, const char *key, double value)
{
    ka_json_rounded(buffer, key, value, 10);
}

void ka_json_string(ka_buffer *buffer, const char *key, const char *text)
{
    if (!text) {
        ka_json_raw(buffer, key, "null", 4);
        return;
    }
    size_t left = strlen(text);
    char *at = begin(buffer, key, 6 * left + 3);
    *at++ = '"';
    while (left) {
        unsigned char byte = (unsigned char)*text;
        size_t length = byte < 0x80 ? 1 : ka_utf8_length(text, left);
        if (length == 0 || byte < 0x20 || byte == 0x7f) {
            at += snprintf(at, 7, "\\u%04x", length ? byte : 0xfffdU);
            length = 1;
        } else {
            if (byte == '"' || byte == '\\')
                *at++ = '\\';
            for (size_t i = 0; i < length; i++)
                *at++ = text[i];
        }
        text += length;
        left -= length;
    }
    *at++ = '"';
    end_at(buffer, at);
}
