#include "proto/base/error.h"

#include "proto/base/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

__attribute__((format(printf, 3, 0))) static void set(ka_error *error, const char *code, const char *format,
                                                      va_list args)
{
    error->code = code;
    vsnprintf(error->message, sizeof error->message, format, args);
    ka_text_make_safe(error->message);
}

bool ka_fail(ka_error *error, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    set(error, "bad_value", format, args);
    va_end(args);
    return false;
}

bool ka_fail_as(ka_error *error, const char *code, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    set(error, code, format, args);
    va_end(args);
    return false;
}

bool ka_fail_within(ka_error *error, const char *format, ...)
{
    ka_error cause = *error, context;
    va_list args;
    va_start(args, format);
    set(&context, cause.code, format, args);
    va_end(args);
    return ka_fail_as(error, cause.code, "%s: %s", context.message, cause.message);
}
