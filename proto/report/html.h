/* The parts of a page. Text that is given to these stays text. */
#ifndef KA_REPORT_HTML_H
#define KA_REPORT_HTML_H

#include "proto/base/buffer.h"
#include "proto/plot/svg.h"

/* All that comes before the body's content. */
void ka_html_begin(ka_buffer *out, const char *title);

/* An element that holds only text. `tag` may go on with attributes, as in "p class=\"note\"". */
void ka_html(ka_buffer *out, const char *tag, const char *format, ...) __attribute__((format(printf, 3, 4)));

void ka_html_section(ka_buffer *out, const char *title);
void ka_html_end_section(ka_buffer *out);

/* Open a table. Titles are parted by '|'; one that starts with '>' heads numbers. End it with
 * ka_html_end_table. */
void ka_html_table(ka_buffer *out, const char *titles);
void ka_html_row(ka_buffer *out);
void ka_html_end_table(ka_buffer *out);

/* Cells. An unknown is a dash, and so is NULL; times are local. */
void ka_html_text(ka_buffer *out, const char *text);
void ka_html_number(ka_buffer *out, double value, int decimals);
void ka_html_measured(ka_buffer *out, double value, double error);
void ka_html_time(ka_buffer *out, double time_s);

/* A plot, with a link that saves it as `name`.svg. Destroys the plot. */
void ka_html_figure(ka_buffer *out, ka_svg *svg, const char *name, const char *caption);

/* A link that saves CSV as `name`.csv. Frees the CSV. */
void ka_html_csv(ka_buffer *out, ka_buffer *csv, const char *name, const char *label);

/* Texts for the above. Each returns `text`. */
enum { KA_SHORT_TEXT = 64 };
const char *ka_number_text(double value, int decimals, char text[KA_SHORT_TEXT]);
const char *ka_measured_text(double value, double error, char text[KA_SHORT_TEXT]);
const char *ka_moment_text(double time_s, char text[KA_SHORT_TEXT]);

#endif
