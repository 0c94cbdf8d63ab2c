#include "proto/plot/fit_plot.h"

#include "proto/base/buffer.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define RESIDUALS_SHARE 0.33 /* of a panel's height */

typedef struct {
    ka_measurement measured;
    double *model;
} fit;

typedef struct {
    char *title;
    ka_histogram histogram;
    size_t fit_count;
    fit fits[KA_METHOD_COUNT];
} panel;

struct ka_fit_plot {
    size_t count;
    panel panels[KA_MAX_PLOTTED];
};

ka_fit_plot *ka_fit_plot_new(void)
{
    return ka_allocate(1, sizeof(ka_fit_plot));
}

void ka_fit_plot_destroy(ka_fit_plot *plot)
{
    for (size_t i = 0; plot && i < plot->count; i++) {
        free(plot->panels[i].title);
        free((void *)plot->panels[i].histogram.counts);
        for (size_t j = 0; j < plot->panels[i].fit_count; j++)
            free(plot->panels[i].fits[j].model);
    }
    free(plot);
}

static double *copy(const double *values, size_t count)
{
    return values ? memcpy(ka_allocate(count, sizeof *values), values, count * sizeof *values) : NULL;
}

bool ka_fit_plot_add_data(ka_fit_plot *plot, const char *title, const ka_histogram *histogram)
{
    if (plot->count == KA_MAX_PLOTTED)
        return false;
    panel *next = &plot->panels[plot->count++];
    next->title = title ? ka_copy_text(title) : NULL;
    next->histogram = *histogram;
    next->histogram.counts = copy(histogram->counts, histogram->bins);
    return true;
}

void ka_fit_plot_add_fit(ka_fit_plot *plot, const ka_measurement *measurement, const double *model)
{
    panel *last = &plot->panels[plot->count - 1];
    if (last->fit_count < KA_METHOD_COUNT)
        last->fits[last->fit_count++] = (fit){*measurement, copy(model, last->histogram.bins)};
}

/* The signed root of a bin's share of the deviance, which is nearer to a unit normal at low counts than
 * (counts - model) / sqrt(model) is. */
static double residual(double counts, double model)
{
    double share = 2 * (model - counts + (counts > 0 ? counts * log(counts / model) : 0));
    return copysign(sqrt(fmax(share, 0)), counts - model);
}

static void draw_summary(ka_svg *svg, const ka_measurement *measured, ka_svg_corner corner)
{
    const ka_result *result = &measured->fit;
    const double *value = result->value;
    double error_ev = result->error[KA_FWHM];
    int decimals = error_ev > 0 ? (int)fmax(0, fmin(6, 1 - floor(log10(error_ev)))) : 3;
    ka_buffer text = {0};
    if (ka_result_has_fit(result)) {
        ka_buffer_printf(&text, "FWHM %.*f", decimals, value[KA_FWHM]);
        if (error_ev > 0)
            ka_buffer_printf(&text, " ± %.*f", decimals, error_ev);
        ka_buffer_printf(&text, " eV\npeak %.*f eV\n", decimals, value[KA_PEAK]);
        if (value[KA_TAIL_FRACTION] > 0)
            ka_buffer_printf(&text, "tail %.1f%%, %.3g eV\n", 100 * value[KA_TAIL_FRACTION],
                             value[KA_TAIL_TAU]);
        if (measured->value[KA_HIGH_TAIL_FRACTION] > 0)
            ka_buffer_printf(&text, "high tail %.1f%%, %.3g eV\n",
                             100 * measured->value[KA_HIGH_TAIL_FRACTION], measured->value[KA_HIGH_TAIL_TAU]);
        for (size_t i = 0; i < KA_MAX_NEIGHBOURS; i++)
            if (measured->neighbours[i])
                ka_buffer_printf(&text, "with %s\n", measured->neighbours[i]->name);
    }
    ka_buffer_printf(&text, "%.0f counts\n%s", result->counts, ka_status_name(result->status));
    if (result->p_value < 1e-6)
        ka_buffer_text(&text, ", p < 10⁻⁶");
    else if (isfinite(result->p_value))
        ka_buffer_printf(&text, ", p = %.2g", result->p_value);
    ka_svg_note(svg, corner, text.data);
    ka_buffer_free(&text);
}

static void draw_data(ka_svg *svg, const panel *shown, ka_svg_box box, ka_svg_axis energy,
                      const double *centers)
{
    static const ka_svg_color colors[KA_METHOD_COUNT] = {KA_SVG_VERMILION, KA_SVG_BLACK,  KA_SVG_GREEN,
                                                         KA_SVG_PURPLE,    KA_SVG_ORANGE, KA_SVG_SKY};
    const ka_histogram *data = &shown->histogram;
    double top = 1;
    for (size_t i = 0; i < data->bins; i++)
        top = fmax(top, fmax(data->counts[i], shown->fits[0].model ? shown->fits[0].model[i] : 0));
    char label[64];
    snprintf(label, sizeof label, "Counts in %.4g eV", data->bin_width_ev);
    ka_svg_panel(svg, box, shown->title, energy, (ka_svg_axis){.label = label, .high = 1.08 * top});
    ka_svg_steps(svg, data->low_ev, data->bin_width_ev, data->counts, data->bins,
                 (ka_svg_style){.label = "data", .color = KA_SVG_BLUE});
    for (size_t i = 0; i < shown->fit_count; i++) {
        const fit *one = &shown->fits[i];
        snprintf(label, sizeof label, shown->fit_count > 1 ? "%s, %#.4g eV" : "%s fit",
                 ka_method_name(one->measured.method), one->measured.fit.value[KA_FWHM]);
        if (one->model)
            ka_svg_line(svg, centers, one->model, data->bins, (ka_svg_style){label, colors[i], i > 0});
    }
    ka_svg_legend(svg, KA_SVG_TOP_RIGHT);
    draw_summary(svg, &shown->fits[0].measured, KA_SVG_TOP_LEFT);
}

static void draw_residuals(ka_svg *svg, const panel *shown, ka_svg_box box, ka_svg_axis energy,
                           const double *centers)
{
    const ka_histogram *data = &shown->histogram;
    double *residuals = ka_allocate(data->bins, sizeof *residuals), reach = 5.5;
    for (size_t i = 0; i < data->bins; i++) {
        residuals[i] = residual(data->counts[i], shown->fits[0].model[i]);
        reach = isfinite(residuals[i]) ? fmax(reach, 1.1 * fabs(residuals[i])) : reach;
    }
    ka_svg_panel(svg, box, NULL, energy,
                 (ka_svg_axis){.label = "Residual (σ)", .low = -reach, .high = reach});
    ka_svg_band(svg, (double[]){energy.low, energy.high}, (double[]){-1, -1}, (double[]){1, 1}, 2,
                (ka_svg_style){.color = KA_SVG_GREY});
    ka_svg_level(svg, 0, (ka_svg_style){.color = KA_SVG_VERMILION});
    ka_svg_points(svg, centers, residuals, NULL, data->bins, (ka_svg_style){.color = KA_SVG_BLUE});
    free(residuals);
}

static void draw_panel(ka_svg *svg, const panel *shown, ka_svg_box box)
{
    const ka_histogram *data = &shown->histogram;
    double *centers = ka_allocate(data->bins, sizeof *centers);
    for (size_t i = 0; i < data->bins; i++)
        centers[i] = data->low_ev + ((double)i + 0.5) * data->bin_width_ev;
    ka_svg_axis energy = {.label = "Energy (eV)",
                          .low = data->low_ev,
                          .high = data->low_ev + (double)data->bins * data->bin_width_ev};
    bool fitted = shown->fits[0].model;
    double lower_px = fitted ? round(RESIDUALS_SHARE * box.height) : 0;
    box.height -= lower_px;
    if (fitted)
        draw_residuals(svg, shown, (ka_svg_box){box.x, box.y + box.height, box.width, lower_px}, energy,
                       centers);
    energy.bare = fitted;
    draw_data(svg, shown, box, energy, centers);
    free(centers);
}

ka_svg *ka_fit_plot_draw(const ka_fit_plot *plot, ka_plot_size size)
{
    size_t columns = plot->count > 1 ? 2 : 1, rows = (plot->count + columns - 1) / columns;
    ka_svg *svg = ka_svg_new((double)columns * size.width_px, (double)rows * size.height_px,
                             "Histograms with their fitted lines and residuals");
    for (size_t i = 0; i < plot->count; i++) {
        size_t row = i / columns;
        draw_panel(svg, &plot->panels[i],
                   (ka_svg_box){(double)(i % columns) * size.width_px, (double)row * size.height_px,
                                size.width_px, size.height_px});
    }
    return svg;
}

bool ka_fit_plot_save(const ka_fit_plot *plot, const char *path, ka_error *error)
{
    ka_svg *svg = ka_fit_plot_draw(plot, KA_FIT_PLOT_SIZE);
    bool saved = ka_svg_save(svg, path, error);
    ka_svg_destroy(svg);
    return saved;
}
