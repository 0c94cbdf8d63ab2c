/* What every unit test includes. */
#ifndef KA_UNIT_H
#define KA_UNIT_H

#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define TEST(name) static void name(void **state __attribute__((unused)))

/* Fails on NaN. */
#define assert_between(value, low, high) unit_between(value, low, high, #value, __FILE__, __LINE__)
#define assert_near(value, expected, tolerance) \
    assert_between(value, (expected) - (tolerance), (expected) + (tolerance))

static inline void unit_between(double value, double low, double high, const char *text, const char *file,
                                int line)
{
    if (!(value >= low && value <= high)) {
        print_error("%s is %.10g, outside %.10g to %.10g\n", text, value, low, high);
        _fail(file, line);
    }
}

#endif
