/* libkalpha against published line shapes and an independent fit. */
#include "fit/kernel/kernel.h"
#include "fit_rig.h"
#include "proto/base/json.h"

#include <stdio.h>
#include <stdlib.h>

static FILE *open_data(const char *folder, const char *name)
{
    char path[4096];
    const char *root = getenv("KALPHA_DATA");
    snprintf(path, sizeof path, "%s/%s/%s", root ? root : KALPHA_SOURCE_DIR "/../shared/data", folder, name);
    return fopen(path, "re");
}

static cJSON *read_json(const char *folder, const char *name)
{
    static char text[1 << 16];
    FILE *file = open_data(folder, name);
    assert_non_null(file);
    cJSON *value = cJSON_ParseWithLength(text, fread(text, 1, sizeof text, file));
    fclose(file);
    assert_non_null(value);
    return value;
}

static ka_histogram read_histogram(const char *name)
{
    FILE *file = open_data("histograms", name);
    char row[100], *comma;
    double first = 0, last = 0;
    size_t bins = 0;
    assert_non_null(file);
    assert_non_null(fgets(row, sizeof row, file));
    while (fgets(row, sizeof row, file)) {
        last = strtod(row, &comma);
        first = bins ? first : last;
        rig.counts[bins++] = strtod(comma + 1, NULL);
    }
    fclose(file);
    double width = (last - first) / (double)(bins - 1);
    return (ka_histogram){first - width / 2, width, bins, rig.counts};
}

TEST(the_line_table_is_the_published_one)
{
    cJSON *lines = read_json(".", "lines.json");
    for (const cJSON *item = lines->child; item; item = item->next) {
        const ka_line *line = ka_line_find(item->string);
        assert_non_null(line);
        assert_string_equal(line->source, ka_json_get_string(item, "source"));
        assert_near(line->peak_ev, ka_json_get_number(item, "peak_ev"), 0);
        assert_int_equal(line->component_count, cJSON_GetArraySize(ka_json_get(item, "area")));
        for (int i = 0; i < (int)line->component_count; i++) {
            const ka_lorentzian *part = &line->components[i];
            assert_near(part->center_ev, cJSON_GetArrayItem(ka_json_get(item, "center_ev"), i)->valuedouble,
                        0);
            assert_near(part->lorentz_fwhm_ev,
                        cJSON_GetArrayItem(ka_json_get(item, "lorentz_fwhm_ev"), i)->valuedouble, 0);
            assert_near(part->area, cJSON_GetArrayItem(ka_json_get(item, "area"), i)->valuedouble, 0);
        }
    }
    cJSON_Delete(lines);
}

static void check_likelihood_fit(const ka_shape *shape, ka_histogram bins, ka_fit_options options,
                                 const ka_result *result)
{
    static double expected[KA_MAX_BINS];
    double total = 0;
    assert_true(ka_model(rig.fitter, shape, &bins, result->value, expected));
    for (size_t i = 0; i < bins.bins; i++)
        total += expected[i];
    assert_near(total / result->counts, 1, 1e-4);
    options.method = KA_ITERATIVE;
    assert_near(fit(shape, bins, options).value[KA_FWHM], result->value[KA_FWHM], 0.002);
}

static void check_case(const char *name, const cJSON *asked, const cJSON *expected)
{
    ka_shape *shape = ka_shape_new(ka_line_find(ka_json_get_string(asked, "line")));
    ka_histogram bins = read_histogram(name);
    ka_fit_options options = {.tail = ka_json_get(asked, "tail"),
                              .free_scale = ka_json_get(asked, "free_scale")};
    while (strcmp(ka_method_name(options.method), ka_json_get_string(asked, "method")) != 0)
        options.method++;
    for (size_t k = 0; ka_kernel_at(k); k++) {
        assert_true(ka_fitter_use_kernel(rig.fitter, ka_kernel_at(k)->name));
        ka_result result = fit(shape, bins, options);
        bool tail_left_out = strcmp(name, "mn_tail.csv") == 0 && !options.tail;
        assert_int_equal(result.status, tail_left_out ? KA_POOR_FIT : KA_OK);
        if (tail_left_out)
            assert_hint(&result, "tail");
        for (ka_parameter p = 0; p < KA_PARAMETER_COUNT; p++) {
            double value = ka_json_get_number(expected, ka_parameter_name(p));
            assert_int_equal(isnan(result.error[p]) != 0, isnan(value) != 0);
            if (!isnan(value))
                assert_near(result.value[p], value, p == KA_FWHM ? 0.002 : 0.02 * result.error[p]);
        }
        assert_near(result.counts, ka_json_get_number(expected, "counts"), 0);
        assert_near(result.deviance, ka_json_get_number(expected, "deviance"), 0.02);
        if (ka_json_get(expected, "fwhm_lo_ev")) {
            assert_near(result.fwhm_lo_ev, ka_json_get_number(expected, "fwhm_lo_ev"), 0.005);
            assert_near(result.fwhm_hi_ev, ka_json_get_number(expected, "fwhm_hi_ev"), 0.005);
        }
        if (options.method == KA_MLE)
            check_likelihood_fit(shape, bins, options, &result);
    }
    ka_shape_destroy(shape);
}

TEST(every_reference_fit_is_matched)
{
    cJSON *files = read_json("histograms", "expected.json");
    int cases = 0;
    for (const cJSON *file = files->child; file; file = file->next) {
        for (const cJSON *item = file->child; item; item = item->next, cases++)
            check_case(file->string, ka_json_get(item, "options"), ka_json_get(item, "result"));
    }
    assert_true(cases >= 20);
    cJSON_Delete(files);
}

int main(void)
{
    FILE *probe = open_data(".", "lines.json");
    if (!probe) {
        puts("Skipped: there is no reference data; set KALPHA_DATA.");
        return getenv("CI") ? 1 : 77;
    }
    fclose(probe);
    const struct CMUnitTest tests[] = {
        RIG_TEST(the_line_table_is_the_published_one),
        RIG_TEST(every_reference_fit_is_matched),
    };
    return cmocka_run_group_tests(tests, rig_open, rig_close);
}
