#include "proto/report/html.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define UNKNOWN "–"
#define LATEST_TIME_S 1e11

/* Plots are drawn for paper. On a dark screen, their neutral colours are replaced. */
static const char style[] =
    ":root{--page:#fff;--well:#f1f3f6;--line:#dde2e9;--text:#16202c;--muted:#5a6777;--accent:#0d6e80;"
    "--warn:#8f5700;--warn-fill:#fdf0d3;font:15px/1.45 Inter,system-ui,sans-serif;"
    "font-variant-numeric:tabular-nums;print-color-adjust:exact}\n"
    "body{max-width:66rem;margin:0 auto;padding:2rem 1rem;background:var(--page);color:var(--text);"
    "overflow-wrap:anywhere}\n"
    "h1{margin:0;font-size:1.7rem;letter-spacing:-.01em}\n"
    "h2{margin:1.8rem 0 .7rem;padding-bottom:.25rem;border-bottom:1px solid var(--line);font-size:1.15rem;"
    "break-after:avoid}\n"
    "p{margin:.4rem 0}a{color:var(--accent);white-space:nowrap}\n"
    ".note,figcaption,th{color:var(--muted);font-size:.87rem;font-weight:500}\n"
    ".warning{padding:.5rem .8rem;border-radius:.4rem;background:var(--warn-fill);color:var(--warn)}\n"
    ".tiles{display:grid;grid-template-columns:repeat(4,1fr);gap:.7rem;margin:1.1rem 0 .8rem}\n"
    ".tiles div{padding:.7rem .9rem;border-radius:.5rem;background:var(--well)}.tiles p{margin:0}\n"
    ".figure{font-size:1.9rem;font-weight:600;line-height:1.2;white-space:nowrap}\n"
    ".tiles :first-child .figure{color:var(--accent)}\n"
    ".pair{display:grid;grid-template-columns:repeat(2,minmax(0,1fr));gap:1rem 1.5rem;align-items:start}\n"
    "figure{margin:0}figure,tr,.tiles,.pair,.scroll{break-inside:avoid}svg{display:block;width:100%;height:"
    "auto}\n"
    ".scroll{overflow-x:auto}:is(.pair,.scroll,p)+.scroll{margin-top:.8rem}table{width:100%;border-collapse:"
    "collapse;font-size:.9rem}\n"
    "th,td{padding:.22rem .5rem;border-bottom:1px solid var(--line);text-align:left;vertical-align:top;"
    "overflow-wrap:break-word}\n"
    "td{max-width:30rem}.n{text-align:right}.n,.t,th{white-space:nowrap}.long{min-width:16rem}\n"
    ".n+:not(.n){padding-left:1.2rem}\n"
    ".settings{columns:3 14rem;font-size:.9rem}.settings p{margin:0 0 .15rem;break-inside:avoid}\n"
    ".settings span{margin-right:.5em;color:var(--muted)}\n"
    "@media screen and (max-width:700px){.pair{grid-template-columns:minmax(0,1fr)}"
    ".tiles{grid-template-columns:1fr 1fr}.figure{font-size:1.5rem}body{padding-top:1rem}}\n"
    "@media screen and (prefers-color-scheme:dark){:root{color-scheme:dark;--page:#11171f;--well:#1c2531;"
    "--line:#2a3544;--text:#e8edf3;--muted:#98a6b8;--accent:#56c7d9;--warn:#f5c35b;--warn-fill:#382d14}"
    "svg{fill:var(--text)}[fill=white]{fill:var(--page)}[stroke=\"#e6e6e6\"]{stroke:var(--line)}"
    "[stroke=\"#222222\"]{stroke:var(--text)}[stroke=\"#0072b2\"]{stroke:#56b4e9}"
    "[fill=\"#0072b2\"]{fill:#56b4e9}[fill=\"#d4d4d4\"]{fill:#3d4858}}\n"
    "@page{margin:14mm}\n"
    "@media print{:root{font-size:9pt}body{padding:0}a[download]{display:none}.scroll{overflow:visible}}\n";

void ka_html_begin(ka_buffer *out, const char *title)
{
    ka_buffer_text(out, "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
                        "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
                        "<meta http-equiv=\"Content-Security-Policy\" "
                        "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n");
    ka_html(out, "title", "%s", title);
    ka_buffer_printf(out, "<style>\n%s</style>\n</head>\n<body>\n", style);
}

void ka_html(ka_buffer *out, const char *tag, const char *format, ...)
{
    char *text;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    if (length < 0)
        return;
    ka_buffer_printf(out, "<%s>", tag);
    ka_buffer_markup_text(out, text);
    ka_buffer_printf(out, "</%.*s>\n", (int)strcspn(tag, " "), tag);
    free(text);
}

void ka_html_section(ka_buffer *out, const char *title)
{
    ka_buffer_text(out, "<section>\n");
    ka_html(out, "h2", "%s", title);
}

void ka_html_end_section(ka_buffer *out)
{
    ka_buffer_text(out, "</section>\n");
}

void ka_html_table(ka_buffer *out, const char *titles)
{
    ka_buffer_text(out, "<div class=\"scroll\"><table>\n<thead><tr>");
    while (*titles) {
        bool numbers = *titles == '>';
        size_t length = strcspn(titles += numbers, "|");
        ka_html(out, numbers ? "th class=\"n\"" : "th", "%.*s", (int)length, titles);
        titles += length + (titles[length] != '\0');
    }
    ka_buffer_text(out, "<tbody>");
}

void ka_html_row(ka_buffer *out)
{
    ka_buffer_text(out, "<tr>");
}

void ka_html_end_table(ka_buffer *out)
{
    ka_buffer_text(out, "</table></div>\n");
}

void ka_html_text(ka_buffer *out, const char *text)
{
    enum { SHORT_TEXT = 16, LONG_TEXT = 40 };
    size_t length = text ? strlen(text) : 0;
    const char *tag = length > LONG_TEXT    ? "td class=\"long\""
                      : length > SHORT_TEXT ? "td"
                                            : "td class=\"t\"";
    ka_html(out, tag, "%s", text ? text : UNKNOWN);
}

const char *ka_number_text(double value, int decimals, char text[KA_SHORT_TEXT])
{
    char digits[KA_SHORT_TEXT / 2];
    snprintf(digits, sizeof digits, "%.*f", decimals, fabs(value));
    char *at = stpcpy(text, !isfinite(value) ? UNKNOWN : value < 0 ? "−" : "");
    for (size_t i = 0, whole = strcspn(digits, "."); isfinite(value) && digits[i]; i++) {
        if (!decimals && i && (whole - i) % 3 == 0)
            *at++ = ',';
        *at++ = digits[i];
    }
    *at = '\0';
    return text;
}

const char *ka_measured_text(double value, double error, char text[KA_SHORT_TEXT])
{
    int decimals = error > 0 ? (int)fmin(4, fmax(2, ceil(-log10(error)))) : 2;
    if (!isfinite(value + error))
        return ka_number_text(value, decimals, text);
    snprintf(text, KA_SHORT_TEXT, "%.*f ± %.*f", decimals, value, decimals, error);
    return text;
}

const char *ka_moment_text(double time_s, char text[KA_SHORT_TEXT])
{
    struct tm when;
    if (time_s > 0 && time_s < LATEST_TIME_S && localtime_r(&(time_t){(time_t)time_s}, &when))
        strftime(text, KA_SHORT_TEXT, "%Y-%m-%d %H:%M:%S", &when);
    else
        snprintf(text, KA_SHORT_TEXT, UNKNOWN);
    return text;
}

void ka_html_number(ka_buffer *out, double value, int decimals)
{
    ka_html(out, "td class=\"n\"", "%s", ka_number_text(value, decimals, (char[KA_SHORT_TEXT]){0}));
}

void ka_html_measured(ka_buffer *out, double value, double error)
{
    ka_html(out, "td class=\"n\"", "%s", ka_measured_text(value, error, (char[KA_SHORT_TEXT]){0}));
}

void ka_html_time(ka_buffer *out, double time_s)
{
    ka_html(out, "td class=\"t\"", "%s", ka_moment_text(time_s, (char[KA_SHORT_TEXT]){0}));
}

/* The file is in the link itself. */
static void write_download(ka_buffer *out, const char *text, const char *type, const char *name,
                           const char *extension, const char *label)
{
    ka_buffer_printf(out, "<a download=\"%s.%s\" href=\"data:%s;charset=utf-8,", name, extension, type);
    for (const unsigned char *at = (const unsigned char *)text; *at; at++) {
        bool plain = *at >= ' ' && *at < 0x7f && !strchr("\"#%&<>?", *at);
        const char code[] = {'%', "0123456789ABCDEF"[*at >> 4], "0123456789ABCDEF"[*at & 15]};
        ka_buffer_add(out, plain ? (const char *)at : code, plain ? 1 : sizeof code);
    }
    ka_buffer_printf(out, "\">↓ %s</a>", label);
}

void ka_html_figure(ka_buffer *out, ka_svg *svg, const char *name, const char *caption)
{
    char *text = ka_svg_text(svg);
    ka_buffer_printf(out, "<figure>\n%s<figcaption>", text);
    ka_html(out, "span", "%s", caption);
    write_download(out, text, "image/svg+xml", name, "svg", "SVG");
    ka_buffer_text(out, "</figcaption>\n</figure>\n");
    free(text);
    ka_svg_destroy(svg);
}

void ka_html_csv(ka_buffer *out, ka_buffer *csv, const char *name, const char *label)
{
    ka_buffer_text(out, "<p class=\"note\">");
    write_download(out, csv->data, "text/csv", name, "csv", label);
    ka_buffer_text(out, "</p>\n");
    ka_buffer_free(csv);
}
