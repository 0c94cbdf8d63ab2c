#include "unit.h"

#include "clients/cli/connection/query.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

TEST(channel_lists_read_as_people_type_them)
{
    ka_channel_list list = {0};
    ka_error error;
    assert_true(ka_channel_list_add(&list, " 1, 5 chan7,10 - 12,20\u201321,4294967295,", &error));
    for (uint32_t channel = 0; channel < 30; channel++) {
        bool listed = channel == 1 || channel == 5 || channel == 7 || (channel >= 10 && channel <= 12) ||
                      channel == 20 || channel == 21;
        assert_int_equal(ka_channel_list_has(&list, channel), listed);
    }
    assert_true(ka_channel_list_has(&list, UINT32_MAX));
    static const char *const wrong[] = {"",    ",",   "-2",    "2-",         "3-2",
                                        "2.5", "2,x", "2-3-4", "4294967296", "2e1"};
    for (size_t i = 0; i < sizeof wrong / sizeof *wrong; i++) {
        assert_false(ka_channel_list_add(&list, wrong[i], &error));
        assert_false(ka_channel_list_has(&list, 2));
    }
    ka_channel_list_free(&list);
}

TEST(times_are_local_unless_they_name_a_zone)
{
    setenv("TZ", "MST7MDT,M3.2.0,M11.1.0", 1);
    tzset();
    const double now_s = 1687806443; /* 2023-06-26 19:07:23 UTC, 13:07:23 local */
    static const struct {
        const char *text;
        double from_now_s;
    } cases[] = {{"1687806443.25", 0.25},
                 {"now", 0},
                 {"-15m", -900},
                 {"-90", -90},
                 {"2023-06-26T19:07:23Z", 0},
                 {"2023-06-26 21:07:23.5+02:00", 0.5},
                 {"2023-06-26 13:07", -23},
                 {"2023-06-27", 39157},
                 {"13:07:20", -3},
                 {"13:08", 37 - 86400}};
    double time_s;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        assert_true(ka_text_to_time(cases[i].text, now_s, &time_s));
        assert_near(time_s - now_s, cases[i].from_now_s, 1e-6);
    }
    static const char *const wrong[] = {"", "15m", "2023-02-30", "25:00", "06/07/2023", "13:07 pm", "nan"};
    for (size_t i = 0; i < sizeof wrong / sizeof *wrong; i++)
        assert_false(ka_text_to_time(wrong[i], now_s, &time_s));
}

TEST(csv_text_is_never_a_formula)
{
    static const char *const cases[][2] = {
        {"plain", "plain"}, {"", ""},        {"=1+1", "'=1+1"},    {" @SUM(A1)", "' @SUM(A1)"},
        {"-2", "'-2"},      {"\t=1", "?=1"}, {"a;=1", "\"a;=1\""}, {"+\"a\",b\n", "\"'+\"\"a\"\",b?\""}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        char written[64] = "";
        FILE *out = fmemopen(written, sizeof written, "w");
        ka_csv_text(out, cases[i][0]);
        fclose(out);
        assert_string_equal(written, cases[i][1]);
    }
}

TEST(tables_align_and_hold_no_escapes)
{
    ka_table *table = ka_table_new("rll");
    static const char *const cells[] = {"n", "text", "more", "100", "\u00b5\x1b[2J", ""};
    for (size_t i = 0; i < sizeof cells / sizeof *cells; i++)
        ka_table_add(table, "%s", cells[i]);
    char written[64] = "";
    FILE *out = fmemopen(written, sizeof written, "w");
    ka_table_print(table, out);
    fclose(out);
    assert_string_equal(written, "  n  text   more\n100  \u00b5?[2J\n");
    ka_table_destroy(table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(channel_lists_read_as_people_type_them),
                                       cmocka_unit_test(times_are_local_unless_they_name_a_zone),
                                       cmocka_unit_test(csv_text_is_never_a_formula),
                                       cmocka_unit_test(tables_align_and_hold_no_escapes)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
