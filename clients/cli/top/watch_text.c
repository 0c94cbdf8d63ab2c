#include "clients/cli/top/watch_text.h"

#include "clients/cli/output/table.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_IN_GRID = 512, WORST_SHOWN = 16, PIPE_WIDTH = 110, CELL_WIDTH = 6 };

/* The time of day; the present one if there is no other. */
static const char *clock_text(double time_s, char text[32])
{
    ka_time_text(isnan(time_s) ? 1e-9 * (double)ka_now_ns() : time_s, text);
    const char *space = strchr(text, ' ');
    return space ? space + 1 : text;
}

void ka_watch_print_result(const cJSON *result)
{
    char time[32], width[96] = "no resolution", tails[KA_TAILS_SIZE],
                   *hints = ka_join_texts(ka_json_get(result, "hints"));
    const char *hint = hints && *hints ? hints : ka_json_get_string(result, "hint");
    ka_tails_text(ka_json_get_number(result, "tail_fraction"),
                  ka_json_get_number(result, "high_tail_fraction"), tails);
    if (ka_json_get(result, "fwhm_ev"))
        snprintf(width, sizeof width, "%.3f +/- %.3f eV%s", ka_json_get_number(result, "fwhm_ev"),
                 ka_json_get_number(result, "fwhm_err_ev"), tails);
    ka_print_line("%s  channel %-4.0f  %s  %-18s  %6.0f counts  %s%s%s%s",
                  clock_text(ka_json_get_number(result, "end_time"), time),
                  ka_json_get_number(result, "channel"), ka_member_text(result, "line"), width,
                  fmax(ka_json_get_number(result, "counts"), 0), ka_member_text(result, "status"),
                  cJSON_IsTrue(ka_json_get(result, "stale")) ? "  STALE" : "", hint ? "  " : "",
                  hint ? hint : "");
    free(hints);
}

void ka_watch_print_alert(const cJSON *alert)
{
    char time[32];
    bool raised = strcmp(ka_member_text(alert, "state"), "raised") == 0;
    ka_print_line("%s  %s: %s", clock_text(ka_json_get_number(alert, "time"), time),
                  raised ? "ALERT" : "cleared", ka_member_text(alert, "message"));
}

void ka_watch_print_headline(const ka_headline *headline, double time_s)
{
    char time[32], tails[KA_TAILS_SIZE];
    ka_buffer line = {0};
    ka_buffer_printf(&line, "%s  ", clock_text(time_s, time));
    if (headline->stale)
        ka_buffer_printf(&line, "STALE (%zu)  ", headline->stale);
    if (headline->fitted)
        ka_buffer_printf(&line, "median FWHM %.3f eV (quartiles %.2f-%.2f)%s  ", headline->median_ev,
                         headline->q25_ev, headline->q75_ev,
                         ka_tails_text(headline->tail, headline->high_tail, tails));
    ka_buffer_printf(&line, "%.0f events/s  %zu channels: ", headline->rate_hz, headline->channels);
    ka_headline_write_statuses(&line, headline);
    puts(line.data);
    ka_buffer_free(&line);
}

static void print_cell(const ka_tile *tile)
{
    static const char *const words[KA_STATUS_COUNT] = {[KA_TOO_FEW_COUNTS] = "few",
                                                       [KA_NO_LINE] = "none",
                                                       [KA_UNCALIBRATED] = "cal",
                                                       [KA_NOT_CONVERGED] = "fail"};
    if (!tile || tile->disabled || isnan(tile->fwhm_ev))
        printf("%5s ", !tile ? "" : tile->disabled ? "off" : words[tile->status] ? words[tile->status] : "-");
    else
        printf("%5.*f%c",
               tile->fwhm_ev < 9.995   ? 2
               : tile->fwhm_ev < 99.95 ? 1
                                       : 0,
               tile->fwhm_ev, tile->status == KA_POOR_FIT ? '?' : ' ');
}

/* A row starts at the channel that it names, and counts up from there. */
static void print_grid(const ka_channel_table *channel_table)
{
    int room = (ka_terminal_width(PIPE_WIDTH) - 12) / CELL_WIDTH;
    uint64_t across = room >= 20 ? 20 : room >= 15 ? 15 : room >= 10 ? 10 : 5;
    puts("  channel   FWHM in eV (few: counts; none: no line; cal: uncalibrated; ?: poor fit)");
    for (size_t next = 0; next < channel_table->count;) {
        uint64_t first = channel_table->tiles[next].channel;
        printf("%9llu  ", (unsigned long long)first);
        for (uint64_t channel = first;
             next < channel_table->count && channel_table->tiles[next].channel < first + across; channel++)
            print_cell(channel_table->tiles[next].channel == channel ? &channel_table->tiles[next++] : NULL);
        putchar('\n');
    }
}

static int worst_first(const void *a, const void *b)
{
    double first = ((const ka_tile *)a)->fwhm_ev, second = ((const ka_tile *)b)->fwhm_ev;
    return (first < second) - (first > second);
}

static void print_worst(const ka_channel_table *channel_table)
{
    ka_tile *fitted = ka_allocate(channel_table->count, sizeof *fitted);
    size_t count = 0, across = ka_terminal_width(PIPE_WIDTH) >= PIPE_WIDTH ? 8 : 4;
    for (size_t i = 0; i < channel_table->count; i++) {
        if (!channel_table->tiles[i].disabled && !isnan(channel_table->tiles[i].fwhm_ev))
            fitted[count++] = channel_table->tiles[i];
    }
    qsort(fitted, count, sizeof *fitted, worst_first);
    count = count < WORST_SHOWN ? count : WORST_SHOWN;
    if (count)
        puts("  the worst channels, with their FWHM in eV (kalpha get lists all):");
    for (size_t i = 0; i < count; i++) {
        printf("%6u:", fitted[i].channel);
        print_cell(&fitted[i]);
        if ((i + 1) % across == 0 || i + 1 == count)
            putchar('\n');
    }
    free(fitted);
}

void ka_watch_print_channels(const ka_channel_table *channel_table)
{
    if (channel_table->count > MOST_IN_GRID)
        print_worst(channel_table);
    else
        print_grid(channel_table);
}
