/* The report's plots. Each is sized for half of the page's width. */
#ifndef KA_REPORT_FIGURES_H
#define KA_REPORT_FIGURES_H

#include "proto/plot/svg.h"
#include "proto/report/pixels.h"

enum { KA_FIGURE_WIDTH_PX = 480, KA_FIGURE_HEIGHT_PX = 300, KA_TALL_FIGURE_PX = 400 };

/* By position if the channels have one, else column by row, else in order. `*caption` says which. */
ka_svg *ka_figure_map(const ka_pixels *pixels, const char **caption);

ka_svg *ka_figure_distribution(const ka_pixels *pixels);

/* The array's median and quartiles, with the marks, from a reply to `history` that has some. */
ka_svg *ka_figure_trend(const cJSON *history);

/* A FWHM, and the ends of its bar, at each of some whole numbers. */
typedef struct {
    double at, fwhm_ev, low_ev, high_ev;
} ka_figure_point;

ka_svg *ka_figure_points(const ka_figure_point *points, size_t count, const char *axis, const char *quantity);

#endif
