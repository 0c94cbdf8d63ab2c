#include "clients/cli/files/file_scan.h"
#include "clients/cli/files/many_files.h"
#include "clients/cli/output/calibrations.h"
#include "clients/cli/output/scan.h"
#include "measure/array_model.h"
#include "proto/plot/fit_plot.h"
#include "proto/wire/calibration.h"
#include "proto/wire/filter.h"
#include "proto/wire/result.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct {
    ka_input input;
    ka_setting_flags settings;
    ka_spectra_options spectra;
    ka_points points;
    ka_calibration own_scale;
    ka_format format;
    bool compare, by_label, best_only;
    const char *plot_path;
    char **noise_paths;
    size_t noise_count;
} flags;

typedef struct {
    const flags *given;
    bool show_file;
    ka_shape *shape;
    ka_fitter *fitter;
    ka_debiaser *debiaser;
    ka_array_model array;
    ka_fit_plot *plot; /* NULL if none is wanted */
    cJSON *results;
} fitting;

static void write_calibration(ka_buffer *out, const char *key, const ka_spectrum *spectrum, bool with_file)
{
    ka_json_open(out, key, '{');
    if (with_file)
        ka_json_string(out, "file", spectrum->path);
    ka_json_integer(out, "channel", spectrum->channel);
    ka_json_string(out, "height", spectrum->height);
    ka_calibration_write(out, ka_self_calibration_main(spectrum->pulses));
    ka_json_close(out, '}');
}

static void print_calibrations(const fitting *work, const ka_spectra *spectra)
{
    ka_buffer text = {0};
    ka_json_open(&text, NULL, '[');
    for (size_t i = 0; i < spectra->count; i++) {
        const ka_self_calibration *pulses = spectra->items[i]->pulses;
        if (pulses && ka_self_calibration_main(pulses)->state != KA_CALIBRATION_NONE)
            write_calibration(&text, NULL, spectra->items[i], work->show_file);
    }
    ka_json_close(&text, ']');
    cJSON *calibrations = cJSON_Parse(text.data);
    if (calibrations && calibrations->child) {
        puts("\nCalibration:");
        ka_print_calibrations(KA_TABLE, calibrations);
    }
    cJSON_Delete(calibrations);
    ka_buffer_free(&text);
}

static void add_result(fitting *work, const ka_spectrum *spectrum, const ka_measurement *measurement)
{
    ka_buffer text = {0};
    ka_json_open(&text, NULL, '{');
    if (work->show_file)
        ka_json_string(&text, "file", spectrum->path);
    ka_json_integer(&text, "channel", spectrum->channel);
    ka_result_write(&text, ka_shape_line(work->shape), measurement, NULL, spectrum->height);
    if (spectrum->filtered)
        ka_record_counts_write(&text, &spectrum->filtering);
    if (spectrum->pulses && work->given->format == KA_JSON)
        write_calibration(&text, "calibration", spectrum, false);
    ka_json_close(&text, '}');
    cJSON_AddItemToArray(work->results, cJSON_Parse(text.data));
    ka_buffer_free(&text);
}

/* A histogram file gets the model that is asked for, and no more. */
static ka_fit_setup setup_for(const fitting *work, const ka_spectrum *spectrum)
{
    ka_fit_setup setup = {work->given->settings.values.fit, work->shape, spectrum->histogram, work->debiaser,
                          work->array};
    setup.spec.auto_model &= spectrum->from_events;
    return setup;
}

static const double *counts_of(const ka_spectrum *spectrum)
{
    return spectrum->conditions.widened ? spectrum->wide.counts : spectrum->histogram.counts;
}

static void choose_range(fitting *work, ka_spectrum *spectrum)
{
    ka_fit_setup setup = setup_for(work, spectrum);
    setup.spec.options.skip_interval = true;
    setup.spec.auto_terms = 0;
    setup.debiaser = NULL;
    for (int tries = 0; tries < 2 && setup.spec.auto_model && (tries == 0 || spectrum->conditions.widened);
         tries++) {
        ka_measurement measurement;
        ka_measure(&setup, work->fitter, &spectrum->conditions, counts_of(spectrum), &measurement);
        spectrum->conditions.widened = measurement.wants_wide;
    }
}

static void learn_model(fitting *work, const ka_spectra *spectra)
{
    ka_model_channel *channels = ka_allocate(spectra->count, sizeof *channels);
    ka_fit_setup shared;
    size_t count = 0;
    for (size_t i = 0; i < spectra->count; i++) {
        ka_spectrum *spectrum = spectra->items[i];
        choose_range(work, spectrum);
        ka_fit_setup setup = setup_for(work, spectrum);
        if (ka_model_channel_of(&setup, &spectrum->conditions, counts_of(spectrum), &channels[count]) &&
            count++ == 0)
            shared = setup;
    }
    size_t used = count < KA_MAX_MODEL_CHANNELS ? count : KA_MAX_MODEL_CHANNELS;
    for (size_t i = 0; i < used; i++)
        channels[i] = channels[i * count / used];
    if (used)
        ka_array_model_learn(&shared, work->fitter, channels, used, &work->array);
    free(channels);
}

static void plot_fit(fitting *work, const ka_fit_setup *setup, const ka_conditions *conditions,
                     const ka_measurement *measurement)
{
    double *model = ka_allocate(setup->bins.bins, sizeof *model);
    bool known = ka_measure_model(setup, work->fitter, conditions, measurement, model);
    ka_fit_plot_add_fit(work->plot, measurement, known ? model : NULL);
    free(model);
}

/* For a scan the result goes to `*kept`. */
static void fit_spectrum(fitting *work, const ka_spectrum *spectrum, ka_measurement *kept)
{
    ka_fit_setup setup = setup_for(work, spectrum);
    const ka_histogram histogram = ka_setup_histogram(&setup, &spectrum->conditions, counts_of(spectrum));
    const char *slash = strrchr(spectrum->path, '/');
    char title[160];
    snprintf(title, sizeof title, "%s, channel %u: %.60s", ka_shape_line(work->shape)->name,
             spectrum->channel,
             spectrum->step_label ? spectrum->step_label
             : slash              ? slash + 1
                                  : ka_file_name(spectrum->path));
    bool plotted = work->plot && ka_fit_plot_add_data(work->plot, title, &histogram);
    for (int i = 0; i < (work->given->compare ? KA_METHOD_COUNT : 1); i++) {
        if (work->given->compare)
            setup.spec.options.method = (ka_method)i;
        ka_measurement measurement;
        ka_measure(&setup, work->fitter, &spectrum->conditions, histogram.counts, &measurement);
        while (measurement.debias_pending && ka_debiaser_work(work->debiaser, work->fitter))
            ka_measure_again(&setup, &spectrum->conditions, &measurement);
        if (kept)
            *kept = measurement;
        else
            add_result(work, spectrum, &measurement);
        if (plotted)
            plot_fit(work, &setup, &spectrum->conditions, &measurement);
    }
}

static void print_fits(fitting *work, const ka_spectra *spectra)
{
    for (size_t i = 0; i < spectra->count; i++)
        fit_spectrum(work, spectra->items[i], NULL);
    ka_print_results(work->given->format, work->results);
    if (work->given->format == KA_TABLE)
        print_calibrations(work, spectra);
}

static void print_scan(fitting *work, const ka_spectra *spectra)
{
    const flags *given = work->given;
    ka_measurement *measurements = ka_allocate(spectra->count, sizeof *measurements);
    for (size_t i = 0; i < spectra->count; i++)
        fit_spectrum(work, spectra->items[i], &measurements[i]);
    cJSON_AddItemToArray(work->results,
                         ka_file_scan(spectra, measurements, ka_shape_line(work->shape), given->by_label));
    ka_print_scans(given->format, given->best_only, work->results);
    free(measurements);
}

/* A file that cannot be read gives no result, and does not keep the others from theirs. */
static int fit_and_print(fitting *work, char *const *paths, size_t count)
{
    const flags *given = work->given;
    ka_error error;
    ka_spectra spectra = {0};
    int status =
        ka_spectra_read_all(&spectra, paths, count, given->noise_paths, given->noise_count, &given->spectra);
    ka_spectra_finish(&spectra);
    learn_model(work, &spectra);
    size_t channels = spectra.count;
    if (channels)
        (given->spectra.by_state ? print_scan : print_fits)(work, &spectra);
    if (given->points.count && channels > 1 &&
        spectra.items[0]->channel != spectra.items[channels - 1]->channel)
        ka_note("--point gives every channel the same scale; choose one with --channels if they differ");
    ka_spectra_free(&spectra);
    if (channels == 0)
        return status == KA_EXIT_OK
                   ? ka_failure("none of those channels is in the files%s",
                                given->input.states || given->spectra.by_state ? ", in those states" : "")
                   : status;
    if (work->plot && !ka_fit_plot_save(work->plot, work->given->plot_path, &error))
        return ka_failure("%s", error.message);
    if (work->plot && channels > KA_MAX_PLOTTED)
        ka_note("the plot has the first %d of %zu channels; choose others with --channels", KA_MAX_PLOTTED,
                channels);
    return status;
}

static int fit(const flags *given, char *const *paths, size_t count)
{
    fitting work = {.given = given,
                    .show_file = given->format != KA_TABLE || count > 1,
                    .shape = ka_shape_new(&given->settings.values.fit.line),
                    .fitter = ka_fitter_new(KA_MAX_BINS),
                    .debiaser = ka_debiaser_new(),
                    .plot = given->plot_path ? ka_fit_plot_new() : NULL,
                    .results = cJSON_CreateArray()};
    int status = work.shape && work.fitter && work.debiaser && work.results
                     ? fit_and_print(&work, paths, count)
                     : ka_failure("out of memory");
    cJSON_Delete(work.results);
    ka_fit_plot_destroy(work.plot);
    ka_debiaser_destroy(work.debiaser);
    ka_fitter_destroy(work.fitter);
    ka_shape_destroy(work.shape);
    return status;
}

/* The extension keeps `--plot *.csv` from writing over the first of the files. */
static bool read_plot_path(const ka_flag *flag, const char *text, ka_error *error)
{
    const char *extension = strrchr(text, '.');
    *(const char **)flag->target = text;
    return (extension && strcasecmp(extension, ".svg") == 0) ||
           ka_fail(error, "\"%.100s\" does not end in .svg", text);
}

/* Only an abbreviation gets here, since ka_take_noise_paths has taken the flag. */
static bool read_noise(const ka_flag *flag, const char *text, ka_error *error)
{
    (void)text;
    return ka_fail(error, "write --%s in full", flag->name);
}

static int check_and_fit(flags *given, char **paths, size_t count)
{
    static char dash[] = "-", *const standard_input[] = {dash};
    const ka_fit_spec *spec = &given->settings.values.fit;
    if (given->compare && ka_setting_flags_given(&given->settings, "method"))
        return ka_wrong_usage("--compare uses every method, so leave out --method");
    if (given->spectra.by_state ? given->compare : given->by_label || given->best_only)
        return ka_wrong_usage(given->compare ? "choose one of --compare and --scan"
                                             : "--by-label and --best need --scan");
    if (spec->low_ev < spec->high_ev &&
        (spec->line.peak_ev < spec->low_ev || spec->line.peak_ev > spec->high_ev))
        return ka_wrong_usage("--range %g:%g does not hold %s, at %g eV", spec->low_ev, spec->high_ev,
                              spec->line.name, spec->line.peak_ev);
    ka_histogram bins;
    ka_error error;
    if (spec->bin_width_ev > 0 && !ka_fit_spec_bins(spec, &bins, &error))
        return ka_wrong_usage("%s", error.message);
    if (given->points.count) {
        const char *problem =
            ka_calibration_from_points(&given->own_scale, given->points.items, given->points.count);
        if (problem)
            return ka_wrong_usage("--point: %s", problem);
        given->spectra.own_scale = &given->own_scale;
        given->input.options.own_scale = true;
    }
    struct stat input;
    if (count == 0 && fstat(STDIN_FILENO, &input) == 0 && !S_ISCHR(input.st_mode))
        return fit(given, standard_input, 1);
    count = ka_input_drop_state_files(paths, count);
    return count ? fit(given, paths, count) : ka_wrong_usage("name a file to fit, or - for standard input");
}

static int run(int argc, char **argv)
{
    flags given = {.input.options.loose_times = true, .settings = ka_setting_flags_default()};
    const ka_settings *settings = &given.settings.values;
    given.spectra =
        (ka_spectra_options){.input = &given.input, .spec = &settings->fit, .expected = &settings->expected};
    const ka_flag table[] = {
        KA_FIT_FLAGS(&given.settings),
        KA_SWITCH("compare", &given.compare, "fit by every method, side by side"),
        KA_INPUT_FLAGS(&given.input),
        KA_SETTING_FLAG("expect", &given.settings),
        KA_FLAG("point", "HEIGHT=EV", ka_read_point, &given.points,
                "a point of your own energy scale; repeatable"),
        KA_SWITCH("scan", &given.spectra.by_state, "fit each experiment state, and find the best"),
        KA_SWITCH("by-label", &given.by_label, "show the states that share a label as one"),
        KA_BEST_FLAG(&given.best_only),
        KA_FLAG("noise", "FILE.ljh...", read_noise, NULL, "noise runs for LJH files, matched by channel"),
        KA_FLAG("plot", "OUT.svg", read_plot_path, (void *)&given.plot_path,
                "draw the data, the model and the residuals"),
        KA_FORMAT_FLAGS(&given.format),
        KA_END_FLAGS};
    given.noise_paths = ka_allocate((size_t)argc, sizeof *given.noise_paths);
    given.noise_count = ka_take_noise_paths(&argc, argv, given.noise_paths);
    int first = ka_parse_flags(argc, argv, table);
    int status = check_and_fit(&given, argv + first, (size_t)(argc - first));
    free((void *)given.noise_paths);
    ka_channel_list_free(&given.input.channels);
    return status;
}

const ka_command ka_command_fit = {
    "fit", "FILE...", "fit a line in files of energies, histograms, pulse heights or records", run};
