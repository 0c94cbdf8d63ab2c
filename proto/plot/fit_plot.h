/* The figure of `kalpha fit --plot`: each channel's data and model, above its residuals. */
#ifndef KA_FIT_PLOT_H
#define KA_FIT_PLOT_H

#include "measure/measurement.h"
#include "proto/plot/svg.h"

enum { KA_MAX_PLOTTED = 24 };

typedef struct ka_fit_plot ka_fit_plot;

ka_fit_plot *ka_fit_plot_new(void);
void ka_fit_plot_destroy(ka_fit_plot *plot);

/* Start a panel with a copy of the data. Returns false if there are KA_MAX_PLOTTED already. */
bool ka_fit_plot_add_data(ka_fit_plot *plot, const char *title, const ka_histogram *histogram);

/* Add a fit to the last panel; the first gets the residuals. `model` is NULL if there is none. */
void ka_fit_plot_add_fit(ka_fit_plot *plot, const ka_measurement *measurement, const double *model);

/* Of one panel with its residuals. */
typedef struct {
    double width_px, height_px;
} ka_plot_size;

#define KA_FIT_PLOT_SIZE ((ka_plot_size){760, 520})

ka_svg *ka_fit_plot_draw(const ka_fit_plot *plot, ka_plot_size size);

/* Returns false, with the error, if the file cannot be written. */
bool ka_fit_plot_save(const ka_fit_plot *plot, const char *path, ka_error *error);

#endif
