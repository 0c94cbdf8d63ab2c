#include "unit.h"

#include "proto/files/csv_field.h"
#include "proto/files/line_file.h"
#include "proto/files/map.h"
#include "proto/files/state_file.h"
#include "proto/wire/fit_spec.h"

#include <stdlib.h>
#include <string.h>

#define TEXT(literal) open_bytes(literal, sizeof(literal) - 1)

static ka_error error;

static ka_text_file *open_bytes(const char *bytes, size_t size)
{
    return ka_text_file_new(fmemopen((void *)bytes, size, "r"), "f.txt");
}

static void assert_reads(ka_text_file *file, const char *expected)
{
    ka_buffer text = {0};
    assert_true(ka_text_file_rest(file, 100, &text, &error));
    assert_string_equal(text.data, expected);
    ka_buffer_free(&text);
    ka_text_file_destroy(file);
}

static void assert_says(const char *start)
{
    if (strncmp(error.message, start, strlen(start)) != 0)
        fail_msg("\"%s\" does not start with \"%s\"", error.message, start);
}

static void assert_refused(ka_text_file *file, const char *start)
{
    ka_buffer text = {0};
    assert_false(ka_text_file_rest(file, 100, &text, &error));
    assert_says(start);
    ka_buffer_free(&text);
    ka_text_file_destroy(file);
}

TEST(every_encoding_gives_the_same_text)
{
    const char *same = "tµ\nb\n";
    assert_reads(TEXT("tµ\nb"), same);
    assert_reads(TEXT("\ufefftµ\r\n\ufeffb\r\n"), same);
    assert_reads(TEXT("t\xb5\rb\x1a"), same);
    assert_reads(TEXT("\xff\xfet\0\xb5\0\r\0\n\0b\0"), same);
    assert_reads(TEXT("t\0\xb5\0\n\0b\0"), same);
    assert_reads(TEXT("\xfe\xff\0t\0\xb5\0\n\0b"), same);
    assert_reads(TEXT("\0t\0\xb5\0\n\0b"), same);
    assert_reads(TEXT("\xff\xfe\0\0t\0\0\0\xb5\0\0\0\n\0\0\0b\0\0\0"), same);
    assert_reads(TEXT("a\0\x0a\x01\x3d\xd8\0\xde\x3d\xd8"), "a\u010a\U0001F600\ufffd\n");
    assert_reads(TEXT(""), "");
}

TEST(what_is_no_text_is_named)
{
    assert_refused(TEXT("one\ntw\0o\n"), "f.txt:2: not text");
    assert_refused(TEXT("\x1f\x8b\x08\0"), "f.txt: not text but compressed by gzip");
    assert_refused(TEXT("a\0b\0c"), "f.txt:1: the file ends in the middle of a character");
}

TEST(limits_are_kept)
{
    char *bytes = memset(ka_allocate(KA_MAX_LINE_SIZE + 1, 1), 'x', KA_MAX_LINE_SIZE + 1), *line;
    assert_refused(open_bytes(bytes, 101), "f.txt: larger than the limit of 100 bytes");
    for (size_t extra = 0; extra < 2; extra++) {
        ka_text_file *file = open_bytes(bytes, KA_MAX_LINE_SIZE + extra);
        assert_int_equal(ka_text_file_next(file, &line, &error), extra ? KA_READ_FAILED : KA_READ_OK);
        ka_text_file_destroy(file);
    }
    assert_says("f.txt:1: a line of more than 65536 bytes");
    free(bytes);
}

TEST(numbers_are_read_by_their_own_marks_before_the_files)
{
    static const struct {
        const char *cell, *plain;
        char mark;
        ka_csv_field_kind kind;
    } cases[] = {{"5898.1", "5898.1", ',', KA_CSV_FIELD_NUMBER},
                 {"5898,1", "5898.1", '.', KA_CSV_FIELD_NUMBER},
                 {"5,898", "5.898", ',', KA_CSV_FIELD_NUMBER},
                 {"5,898", "5898", '.', KA_CSV_FIELD_NUMBER},
                 {"5.898", "5898", ',', KA_CSV_FIELD_NUMBER},
                 {"5.898", "5.898", 0, KA_CSV_FIELD_NUMBER},
                 {"0,898", "0.898", 0, KA_CSV_FIELD_NUMBER},
                 {"1.234.567", "1234567", 0, KA_CSV_FIELD_NUMBER},
                 {"5\u00a0898,5", "5898.5", 0, KA_CSV_FIELD_NUMBER},
                 {"\u22121,5E+03", "-1.5E+03", 0, KA_CSV_FIELD_NUMBER},
                 {"5,898", NULL, 0, KA_CSV_FIELD_AMBIGUOUS},
                 {"NaN", NULL, 0, KA_CSV_FIELD_MISSING},
                 {"1,2,3", NULL, 0, KA_CSV_FIELD_TEXT},
                 {"0x10", NULL, 0, KA_CSV_FIELD_TEXT},
                 {"1e", NULL, 0, KA_CSV_FIELD_TEXT},
                 {"-", NULL, 0, KA_CSV_FIELD_TEXT},
                 {"inf", NULL, 0, KA_CSV_FIELD_MISSING},
                 {"12 345", NULL, 0, KA_CSV_FIELD_TEXT}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        char mark = cases[i].mark, plain[KA_CSV_FIELD_SIZE];
        assert_int_equal(ka_csv_field_number(cases[i].cell, &mark, plain), cases[i].kind);
        if (cases[i].plain)
            assert_string_equal(plain, cases[i].plain);
    }
}

TEST(iso_times_keep_their_nanoseconds_and_zones)
{
    static const char *const same[] = {"2023-11-14T22:13:20.000000007Z", "2023-11-14 22:13:20,000000007",
                                       "2023-11-15T03:43:20.0000000079+05:30",
                                       "2023/11/14 15:13:20.000000007 -0700"};
    static const char *const wrong[] = {
        "2023-02-30T00:00:00", "2023-00-10T00:00:00",    "2023-11-14",
        "11/14/2023 22:13",    "2023-11-14 10:13:20 PM", "2023-11-14T24:00:00"};
    int64_t time_ns;
    for (size_t i = 0; i < sizeof same / sizeof *same; i++) {
        assert_true(ka_csv_field_iso_time(same[i], &time_ns));
        assert_int_equal(time_ns, 1700000000000000007);
    }
    for (size_t i = 0; i < sizeof wrong / sizeof *wrong; i++)
        assert_false(ka_csv_field_iso_time(wrong[i], &time_ns));
}

TEST(only_a_map_of_the_old_kind_is_renumbered)
{
    ka_map map;
    assert_true(
        ka_map_read_from(&map, TEXT("spacing: 520\r\n5\t\t1 -2\tc\r\n1 0 0 a\r\n3  0 1\r\n"), &error));
    assert_int_equal(map.count, 3);
    assert_near(map.spacing, 520, 0);
    assert_near(ka_map_find(&map, 3)->y, -2, 0);
    assert_string_equal(ka_map_find(&map, 3)->name, "c");
    assert_null(ka_map_find(&map, 5));
    ka_map_free(&map);

    assert_true(ka_map_read_from(&map, TEXT("Name;Y;X;Channel\na;0;0;1\nb;1,5;0;3\nc;2;0;4\n"), &error));
    assert_near(ka_map_find(&map, 3)->y, 1.5, 0);
    assert_near(map.spacing, 0, 0);
    ka_map_free(&map);
}

TEST(a_broken_map_names_its_line)
{
    ka_map map;
    assert_false(ka_map_read_from(&map, TEXT("spacing: 5\n1 0 0 a\n2 0 1 b\n1 1 1 c\n"), &error));
    assert_says("f.txt:4: channel 1 is also on line 2");
    assert_false(ka_map_read_from(&map, TEXT("spacing: 5\n1 0 0 a\n2 0 1 b\n3 1\n"), &error));
    assert_says("f.txt:4: column 3: the number is missing");
    assert_false(ka_map_read_from(&map, TEXT("spacing: wide\n1 0 0 a\n"), &error));
    assert_says("f.txt:1: the spacing is written \"spacing: NUMBER\"");
    assert_false(ka_map_read(&map, "/no/such/map", &error));
    assert_says("/no/such/map: No such file");
    assert_int_equal(map.count, 0);
}

TEST(a_line_is_the_same_from_a_table_and_from_json)
{
    ka_line plain, other;
    assert_true(ka_line_read_from(&plain, TEXT("1000 2 3\n1250 4 1\n"), &error));
    assert_string_equal(plain.name, "f");
    assert_near(plain.components[1].area, 0.25, 1e-12);
    assert_true(ka_line_read_from(&other, TEXT("Area;Centre (keV);FWHM (eV)\n3;1;2\n1;1,25;4\n"), &error));
    assert_true(ka_line_same(&plain, &other));
    assert_true(ka_line_read_from(
        &other,
        TEXT("// cited\n{\"center_ev\": [1000, 1250], \"lorentz_fwhm_ev\": [2, 4], \"area\": [3, 1]}"),
        &error));
    assert_true(ka_line_same(&plain, &other));
}

TEST(a_line_whose_meaning_is_in_doubt_is_refused)
{
    ka_line line;
    assert_false(ka_line_read_from(&line, TEXT("center,hwhm,area\n1000,1,1\n"), &error));
    assert_says("f.txt:1: a line needs the columns center, fwhm and area; fwhm is twice");
    assert_false(ka_line_read_from(&line, TEXT("a,b,c\n1000,1,1\n"), &error));
    assert_false(ka_line_read_from(&line, TEXT("center_kev,width,area\n1,1,1\n"), &error));
    assert_says("f.txt:1: the centres are not in eV");
    assert_false(ka_line_read_from(&line, TEXT("1000,1,1\n1001,-1,1\n"), &error));
    assert_says("f.txt:2: a centre must be");
}

TEST(only_a_flag_may_name_a_file)
{
    const char *path = KALPHA_SOURCE_DIR "/proto/examples/line/doublet.csv";
    ka_fit_spec spec;
    ka_fit_spec_init(&spec);
    assert_false(ka_line_from_json(&spec.line, KA_TEXT_VALUE(path), &error));
    assert_false(ka_line_from_flag(&spec.line, "Unobtainium", &error));
    assert_says("unknown line");
    assert_false(ka_line_from_flag(&spec.line, "missing.csv", &error));
    assert_says("missing.csv: No such file");
    assert_string_equal(spec.line.name, "MnKAlpha");
    assert_true(ka_line_from_flag(&spec.line, path, &error));
    assert_string_equal(spec.line.name, "doublet");
}

TEST(a_state_lasts_until_the_next)
{
    ka_states states = {0};
    assert_true(
        ka_states_add(&states, TEXT("# ns, label\n10, START\n10, A\n30, B, again\n20, IGNORE\n"), &error));
    assert_null(ka_states_at(&states, 9));
    assert_string_equal(ka_states_at(&states, 19)->label, "A");
    assert_string_equal(ka_states_at(&states, 20)->label, "IGNORE");
    assert_string_equal(ka_states_at(&states, 99)->label, "B, again");
    assert_false(ka_states_add(&states, TEXT("40, C\nsoon, D\n"), &error));
    assert_says("f.txt:2: not a time");
    ka_states_free(&states);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_encoding_gives_the_same_text),
        cmocka_unit_test(what_is_no_text_is_named),
        cmocka_unit_test(limits_are_kept),
        cmocka_unit_test(numbers_are_read_by_their_own_marks_before_the_files),
        cmocka_unit_test(iso_times_keep_their_nanoseconds_and_zones),
        cmocka_unit_test(only_a_map_of_the_old_kind_is_renumbered),
        cmocka_unit_test(a_broken_map_names_its_line),
        cmocka_unit_test(a_line_is_the_same_from_a_table_and_from_json),
        cmocka_unit_test(a_line_whose_meaning_is_in_doubt_is_refused),
        cmocka_unit_test(only_a_flag_may_name_a_file),
        cmocka_unit_test(a_state_lasts_until_the_next),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
