#include "unit.h"

#include "kalpha.h"
#include "proto/base/buffer.h"
#include "proto/base/json.h"

#include <stdlib.h>
#include <string.h>

TEST(numbers_read_back_to_their_digits)
{
    ka_random random = ka_random_seed(1, 0);
    for (int i = 0; i < 100000; i++) {
        int digits = 1 + i % 17;
        double value = ka_random_normal(&random) * pow(10, 50 * ka_random_uniform(&random) - 25);
        ka_buffer text = {0};
        ka_json_rounded(&text, NULL, value, digits);
        char *end;
        assert_near(strtod(text.data, &end), value, fabs(value) * 5.2 * pow(10, -digits));
        assert_int_equal(*end, '\0');
        ka_buffer_free(&text);
    }
}

TEST(unknowns_are_null_and_text_is_escaped)
{
    ka_buffer text = {0};
    ka_json_open(&text, NULL, '[');
    ka_json_number(&text, NULL, NAN);
    ka_json_number(&text, NULL, -INFINITY);
    ka_json_number(&text, NULL, -0.25);
    ka_json_integer(&text, NULL, INT64_MIN);
    ka_json_time(&text, NULL, INT64_C(1687806443167310499));
    ka_json_string(&text, NULL, "K\xce\xb1 \"\\\x1b\xff[");
    ka_json_bool(&text, NULL, true);
    ka_json_close(&text, ']');
    assert_string_equal(text.data, "[null,null,-0.25,-9223372036854775808,1687806443.16731,"
                                   "\"K\xce\xb1 \\\"\\\\\\u001b\\ufffd[\",true]");
    ka_buffer_free(&text);
}

TEST(depth_is_counted_outside_strings_only)
{
    const char *shallow = "[\"\\\"[[[[[[[[[[[[[[[[[[[[\\\\u0000\"]",
               *deep = "[[[[[[[[[[[[[[[[[1]]]]]]]]]]]]]]]]]";
    ka_error error;
    cJSON *json = ka_json_parse(shallow, strlen(shallow), &error);
    assert_non_null(json);
    cJSON_Delete(json);
    assert_null(ka_json_parse(deep, strlen(deep), &error));
    assert_string_equal(error.code, "too_large");
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(numbers_read_back_to_their_digits),
                                       cmocka_unit_test(unknowns_are_null_and_text_is_escaped),
                                       cmocka_unit_test(depth_is_counted_outside_strings_only)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
