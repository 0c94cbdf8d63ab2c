/* Plots as SVG. Start a panel, draw in its axes' units, add its legend, and go on to the next panel.
 * A value that is not finite, or not above 0 on a logarithmic axis, leaves a gap. Any text is safe to give.
 */
#ifndef KA_SVG_H
#define KA_SVG_H

#include "proto/base/error.h"

#include <stddef.h>
#include <stdint.h>

typedef struct ka_svg ka_svg;

/* In pixels, from the top left. A panel's box includes its labels; 640 by 400 suits one panel. */
typedef struct {
    double x, y, width, height;
} ka_svg_box;

typedef struct {
    const char *label; /* may be NULL */
    double low, high;
    bool log;
    bool bare;     /* x only: no numbers or label, for a panel that shares the axis of the one below */
    bool whole;    /* its ticks are whole numbers */
    bool reversed; /* it runs from `high` to `low` */
    bool hidden;   /* it has no grid, numbers or label */
} ka_svg_axis;

/* Okabe and Ito's colours, which colour-blind readers can tell apart. */
typedef enum {
    KA_SVG_BLUE,
    KA_SVG_VERMILION,
    KA_SVG_GREEN,
    KA_SVG_PURPLE,
    KA_SVG_ORANGE,
    KA_SVG_SKY,
    KA_SVG_BLACK,
    KA_SVG_GREY,
    KA_SVG_COLOR_COUNT
} ka_svg_color;

typedef struct {
    const char *label; /* for the legend; NULL for no entry */
    ka_svg_color color;
    bool dashed;
} ka_svg_style;

typedef enum { KA_SVG_TOP_LEFT, KA_SVG_TOP_RIGHT, KA_SVG_BOTTOM_LEFT } ka_svg_corner;

/* `description` is for screen readers and is not drawn. */
ka_svg *ka_svg_new(double width, double height, const char *description);
void ka_svg_destroy(ka_svg *svg);

/* The room that a panel's labels take beside its frame. */
enum { KA_SVG_LEFT_PX = 76, KA_SVG_RIGHT_PX = 24 };

/* Start a panel. `title` may be NULL. What is drawn from now on is clipped to it. */
void ka_svg_panel(ka_svg *svg, ka_svg_box box, const char *title, ka_svg_axis x, ka_svg_axis y);

void ka_svg_line(ka_svg *svg, const double *x, const double *y, size_t count, ka_svg_style style);

/* A histogram's outline, with bins of `width` from `low`. */
void ka_svg_steps(ka_svg *svg, double low, double width, const double *y, size_t count, ka_svg_style style);

/* Shade between two curves. */
void ka_svg_band(ka_svg *svg, const double *x, const double *low, const double *high, size_t count,
                 ka_svg_style style);

/* Dots, with error bars unless `error` is NULL. */
void ka_svg_points(ka_svg *svg, const double *x, const double *y, const double *error, size_t count,
                   ka_svg_style style);

/* A thin line across the panel at `y`. */
void ka_svg_level(ka_svg *svg, double y, ka_svg_style style);

/* A thin dashed line down the panel at `x`, with `text` beside it if there is room. Go from left to right. */
void ka_svg_moment(ka_svg *svg, double x, const char *text);

/* A filled box, given in the axes' units by its lower corner. `rgb` is as 0xff8000. `tip` shows on hover, and
 * may be NULL. */
void ka_svg_cell(ka_svg *svg, ka_svg_box box, uint32_t rgb, const char *tip);

/* A colour along viridis, for a share from 0 to 1. */
uint32_t ka_svg_shade(double share);

/* List what has been drawn with a label in this panel, up to 12 entries. */
void ka_svg_legend(ka_svg *svg, ka_svg_corner corner);

/* Lines of text, parted by '\n', in a corner of the panel. */
void ka_svg_note(ka_svg *svg, ka_svg_corner corner, const char *text);

/* The whole document. Free it. Several may stand in one page if their descriptions differ. */
char *ka_svg_text(const ka_svg *svg);

/* Returns false, with the path and the cause, if the file cannot be written. */
bool ka_svg_save(const ka_svg *svg, const char *path, ka_error *error);

#endif
