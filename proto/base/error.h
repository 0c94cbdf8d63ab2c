/* An error on its way to a person. */
#ifndef KA_ERROR_H
#define KA_ERROR_H

#include <stdbool.h>

typedef struct {
    const char *code; /* static; the `code` of a refused command */
    char message[512];
} ka_error;

/* Set the message, made safe for a terminal, with the code "bad_value". Always returns false. */
bool ka_fail(ka_error *error, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* The same, with another code. */
bool ka_fail_as(ka_error *error, const char *code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Put "context: " before the message. Always returns false. */
bool ka_fail_within(ka_error *error, const char *format, ...) __attribute__((format(printf, 2, 3)));

#endif
