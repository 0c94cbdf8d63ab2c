#include "clients/cli/top/paint.h"

#include "clients/cli/output/table.h"

#include <langinfo.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { TEXT_SIZE = 1024 };

bool ka_paint_has_blocks(void)
{
    return strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
}

/* Without UTF-8, curses would spell such bytes out, at four columns each. */
static void make_showable(char *text)
{
    for (; MB_CUR_MAX == 1 && *text; text++)
        *text = *text & 0x80 ? '?' : *text;
}

/* How many of the text's bytes fit in so many columns. */
static int fitting_length(const char *text, int columns)
{
    size_t size = strlen(text), length = 0;
    while (length < size) {
        char character[8] = "";
        size_t step = ka_utf8_length(text + length, size - length);
        step += !step;
        memcpy(character, text + length, step);
        if ((columns -= ka_text_width(character)) < 0)
            break;
        length += step;
    }
    return (int)length;
}

void ka_paint(int line, int column, attr_t style, const char *format, ...)
{
    char text[TEXT_SIZE];
    KA_FORMAT_SAFELY(text, format);
    make_showable(text);
    attrset(style);
    mvhline(line, column, ' ' | style, COLS);
    mvaddnstr(line, column, text, fitting_length(text, COLS - column));
    attrset(A_NORMAL);
}

int ka_paint_wrapped(ka_area area, attr_t style, const char *format, ...)
{
    char text[TEXT_SIZE];
    KA_FORMAT_SAFELY(text, format);
    make_showable(text);
    int lines = 0;
    for (const char *rest = text; *rest && lines < area.lines; lines++) {
        int length = fitting_length(rest, area.columns);
        bool cut_short = rest[length] && lines + 1 == area.lines;
        if (cut_short)
            length = fitting_length(rest, area.columns - 3);
        const char *space = rest[length] ? memrchr(rest, ' ', (size_t)length + 1) : NULL;
        length = space && space > rest ? (int)(space - rest) : length;
        if (area.top >= 0)
            ka_paint(area.top + lines, area.left, style, "%.*s%s", length, rest, cut_short ? "..." : "");
        rest += length + strspn(rest + length, " ");
    }
    return lines;
}

const char *ka_number_text(char text[16], double value, int decimals)
{
    snprintf(text, 16, isnan(value) ? "-" : "%.*f", decimals, value);
    return text;
}
