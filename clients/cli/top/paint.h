/* Text on the screen of `top`. All of it is made safe for a terminal. */
#ifndef KA_TOP_PAINT_H
#define KA_TOP_PAINT_H

#include <curses.h>

typedef struct {
    int top, left, lines, columns;
} ka_area;

/* One line, cut at the screen's edge; its style runs on to there. */
void ka_paint(int line, int column, attr_t style, const char *format, ...)
    __attribute__((format(printf, 4, 5)));

/* Text that is broken between words to fit the area, and ends in "..." if it still does not.
 * Returns the lines taken. With a negative `area.top` it only counts them. */
int ka_paint_wrapped(ka_area area, attr_t style, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Whether the terminal takes UTF-8, and so block characters. */
bool ka_paint_has_blocks(void);

/* A number for a table: "-" for NaN. Returns `text`. */
const char *ka_number_text(char text[16], double value, int decimals);

#endif
