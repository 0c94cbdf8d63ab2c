/* The three figures of Fowler's paper. */
#include "clients/cli/study/studies.h"
#include "proto/plot/svg.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

enum { MAX_POINTS = 24, HEIGHT = 400 };

/* The Gauss likelihood is in figure 1 only: it has no minimum where the model can reach 0. */
static const ka_method METHODS[] = {KA_NEYMAN, KA_PEARSON, KA_MIGHELL, KA_MLE, KA_GAUSS_MLE};
enum { CONSTANT_METHODS = 5, WIDTH_METHODS = 4 };

static const ka_svg_style STYLES[KA_METHOD_COUNT] = {[KA_MLE] = {"Poisson MLE", KA_SVG_BLACK, false},
                                                     [KA_NEYMAN] = {"Neyman", KA_SVG_VERMILION, false},
                                                     [KA_PEARSON] = {"Pearson", KA_SVG_BLUE, false},
                                                     [KA_MIGHELL] = {"Mighell", KA_SVG_GREEN, false},
                                                     [KA_GAUSS_MLE] = {"Gauss MLE", KA_SVG_PURPLE, true}};
static const ka_svg_style TRUTH = {NULL, KA_SVG_GREY, true};

static bool write_text(const char *path, const ka_buffer *text, ka_error *error)
{
    FILE *file = fopen(path, "we");
    bool written = file && fwrite(text->data, 1, text->size, file) == text->size;
    written = file && fclose(file) == 0 && written;
    return written || ka_fail(error, "%.300s: %s", path, strerror(errno));
}

/* Write both files, print their paths, and free both. */
static bool finish(const ka_study *study, const char *name, ka_buffer *csv, ka_svg *svg, ka_error *error)
{
    ka_buffer csv_path = {0}, svg_path = {0};
    ka_buffer_printf(&csv_path, "%s/%s.csv", study->folder, name);
    ka_buffer_printf(&svg_path, "%s/%s.svg", study->folder, name);
    bool saved = write_text(csv_path.data, csv, error) && ka_svg_save(svg, svg_path.data, error);
    if (saved)
        ka_note("wrote %s and %s", csv_path.data, svg_path.data);
    ka_buffer_free(&csv_path);
    ka_buffer_free(&svg_path);
    ka_buffer_free(csv);
    ka_svg_destroy(svg);
    return saved;
}

typedef struct {
    size_t bins;
    double mean;
    double (*excess)[CONSTANT_METHODS];
} constant_point;

/* The sample's mean is unbiased, so measuring from it leaves the bias and takes away most of the noise. */
static void fit_constant(void *context, size_t trial, ka_random *random, ka_fitter *fitter, double *counts)
{
    const constant_point *point = context;
    double sum = 0;
    for (size_t i = 0; i < point->bins; i++)
        sum += counts[i] = ka_random_poisson(random, point->mean);
    for (size_t m = 0; m < CONSTANT_METHODS; m++)
        point->excess[trial][m] =
            ka_fit_constant(fitter, counts, point->bins, METHODS[m]) - sum / (double)point->bins;
}

static void constant_panel(ka_study *study, size_t bins, ka_buffer *csv, ka_svg *svg)
{
    size_t trials = ka_study_fits(study, 8000);
    constant_point point = {bins, 0, ka_allocate(trials, sizeof *point.excess)};
    double means[MAX_POINTS], bias[CONSTANT_METHODS][MAX_POINTS] = {{0}};
    for (size_t i = 0; i < MAX_POINTS; i++) {
        point.mean = means[i] = 0.1 * pow(10, (double)i / 8);
        ka_study_run(study, trials, fit_constant, &point);
        for (size_t m = 0; m < CONSTANT_METHODS; m++) {
            for (size_t trial = 0; trial < trials; trial++)
                bias[m][i] += point.excess[trial][m] / (double)trials;
            ka_buffer_printf(csv, "%zu,%.4g,%s,%zu,%.4f\n", bins, means[i], ka_method_name(METHODS[m]),
                             trials, round(bias[m][i] * 1e4) / 1e4 + 0.0);
        }
    }
    for (size_t m = 0; m < CONSTANT_METHODS; m++)
        ka_svg_line(svg, means, bias[m], MAX_POINTS, STYLES[METHODS[m]]);
    free(point.excess);
}

bool ka_study_figure1(ka_study *study, ka_error *error)
{
    static const size_t bins[] = {50, 5, 1};
    static const char *const titles[] = {"50 bins", "5 bins", "1 bin"};
    ka_svg *svg = ka_svg_new(1020, HEIGHT, "The bias of five costs in fitting a constant to Poisson counts");
    ka_buffer csv = {0};
    ka_buffer_text(&csv, "bins,mean,method,fits,bias\n");
    ka_study_begin(study, "figure1", COUNT(bins) * MAX_POINTS);
    for (size_t panel = 0; panel < COUNT(bins); panel++) {
        ka_svg_panel(
            svg, (ka_svg_box){340.0 * (double)panel, 0, 340, HEIGHT}, titles[panel],
            (ka_svg_axis){"True mean (counts in a bin)", 0.1, 75, .log = true},
            (ka_svg_axis){panel == 0 ? "Bias of the fitted mean (counts)" : NULL, -1.5, 1.25, .log = false});
        constant_panel(study, bins[panel], &csv, svg);
    }
    ka_svg_legend(svg, KA_SVG_BOTTOM_LEFT);
    return finish(study, "figure1", &csv, svg, error);
}

/* Figures 2 and 3: the fitted width against the number of events, for two bin widths. */
typedef struct {
    const char *name, *description, *header, *titles[2];
    ka_svg_axis x, y;
    double bins_per_unit[2], span, width_unit_ev;
    const double *events;
    size_t points, fits;
} width_figure;

static void add_number(ka_buffer *csv, double value)
{
    if (isnan(value))
        ka_buffer_text(csv, ",");
    else
        ka_buffer_printf(csv, ",%.4f", value);
}

static void width_panel(ka_study *study, const width_figure *figure, ka_experiment experiment,
                        double bins_per_unit, ka_buffer *csv, ka_svg *svg)
{
    double quartiles[WIDTH_METHODS][3][MAX_POINTS];
    experiment.bins.bin_width_ev = 1 / bins_per_unit;
    experiment.bins.bins = (size_t)lround(figure->span * bins_per_unit);
    experiment.methods = METHODS;
    experiment.method_count = WIDTH_METHODS;
    experiment.options.skip_interval = true;
    for (size_t i = 0; i < figure->points; i++) {
        ka_outcome outcomes[WIDTH_METHODS];
        experiment.photons = figure->events[i];
        ka_experiment_run(study, &experiment, ka_study_fits(study, figure->fits), outcomes);
        for (size_t m = 0; m < WIDTH_METHODS; m++) {
            const double widths_ev[3] = {outcomes[m].q25_ev, outcomes[m].median_ev, outcomes[m].q75_ev};
            ka_buffer_printf(csv, "%g,%g,%s,%zu", bins_per_unit, figure->events[i],
                             ka_method_name(METHODS[m]), outcomes[m].fits);
            for (size_t q = 0; q < 3; q++)
                add_number(csv, quartiles[m][q][i] = widths_ev[q] / figure->width_unit_ev);
            ka_buffer_text(csv, "\n");
        }
    }
    for (size_t m = 0; m < WIDTH_METHODS; m++)
        ka_svg_band(svg, figure->events, quartiles[m][0], quartiles[m][2], figure->points,
                    (ka_svg_style){NULL, STYLES[METHODS[m]].color, false});
    ka_svg_level(svg, experiment.fwhm_ev / figure->width_unit_ev, TRUTH);
    for (size_t m = 0; m < WIDTH_METHODS; m++)
        ka_svg_line(svg, figure->events, quartiles[m][1], figure->points, STYLES[METHODS[m]]);
}

static bool draw_widths(ka_study *study, const width_figure *figure, const ka_line *line,
                        ka_experiment experiment, ka_error *error)
{
    ka_shape *shape = ka_study_need(ka_shape_new(line));
    ka_svg *svg = ka_svg_new(1020, HEIGHT, figure->description);
    ka_buffer csv = {0};
    ka_buffer_text(&csv, figure->header);
    ka_study_begin(study, figure->name, 2 * figure->points);
    experiment.shape = shape;
    for (size_t panel = 0; panel < 2; panel++) {
        ka_svg_panel(svg, (ka_svg_box){510.0 * (double)panel, 0, 510, HEIGHT}, figure->titles[panel],
                     figure->x, figure->y);
        width_panel(study, figure, experiment, figure->bins_per_unit[panel], &csv, svg);
    }
    ka_svg_legend(svg, KA_SVG_TOP_RIGHT);
    ka_shape_destroy(shape);
    return finish(study, figure->name, &csv, svg, error);
}

bool ka_study_figure2(ka_study *study, ka_error *error)
{
    static const double events[] = {30, 50, 100, 200, 300, 500, 1000, 3000, 10000};
    const width_figure figure = {"figure2",
                                 "The width that four costs fit to Gaussian deviates of unit variance",
                                 "bins_per_sigma,events,method,fits,q25,median,q75\n",
                                 {"4 bins to a σ", "40 bins to a σ"},
                                 {"Events", 30, 10000, .log = true},
                                 {"Fitted σ: median and quartiles", 0.7, 1.4, .log = false},
                                 {4, 40},
                                 12,
                                 sqrt(8 * M_LN2),
                                 events,
                                 COUNT(events),
                                 8000};
    ka_line line;
    ka_line_define(&line, "gaussian", &(ka_lorentzian){.center_ev = 100, .area = 1}, 1);
    ka_experiment experiment = {.bins.low_ev = line.peak_ev - figure.span / 2,
                                .options.held[KA_BACKGROUND] = true,
                                .fwhm_ev = sqrt(8 * M_LN2)};
    return draw_widths(study, &figure, &line, experiment, error);
}

bool ka_study_figure3(ka_study *study, ka_error *error)
{
    static const double photons[] = {100, 200, 300, 500, 1000, 2000, 3000, 5000, 10000, 20000};
    const ka_line *line = ka_line_find("MnKAlpha");
    const width_figure figure = {"figure3",
                                 "The resolution that four costs fit to Mn K-alpha at a true 2.5 eV",
                                 "bins_per_ev,photons,method,fits,q25_ev,median_ev,q75_ev\n",
                                 {"Mn Kα, 3 bins to an eV", "Mn Kα, 10 bins to an eV"},
                                 {"Photons", 100, 20000, .log = true},
                                 {"Fitted FWHM (eV): median and quartiles", 1, 4.5, .log = false},
                                 {3, 10},
                                 line->high_ev - line->low_ev,
                                 1,
                                 photons,
                                 COUNT(photons),
                                 3000};
    return draw_widths(study, &figure, line, (ka_experiment){.bins.low_ev = line->low_ev, .fwhm_ev = 2.5},
                       error);
}
