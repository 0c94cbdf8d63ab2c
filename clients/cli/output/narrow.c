/* Tables that fit a terminal: sentences go under the table, and minor columns are left out. */
#include "clients/cli/output/table.h"

#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum { MOST_NAMED = 12 };

static const char *const sentences[] = {"hint", "hints", "reason"};

/* Columns to leave out, in that order. The first two are left out only if all rows agree on them. */
static const char *const minor[][2] = {{"method"},
                                       {"line"},
                                       {"p_value"},
                                       {"peak_ev"},
                                       {"tail_tau_ev", "high_tail_tau_ev"},
                                       {"cut_fraction"},
                                       {"fwhm_lo_ev", "fwhm_hi_ev"},
                                       {"rate_hz"}};
enum { MINOR_IF_UNIFORM = 2 };

int ka_terminal_width(int otherwise)
{
    struct winsize size;
    return ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col ? size.ws_col : otherwise;
}

/* Returns whether there was such a column. */
static bool remove_column(ka_column *columns, const char *key)
{
    while (key && columns->key && strcmp(columns->key, key) != 0)
        columns++;
    bool found = key && columns->key;
    for (; found && columns->key; columns++)
        columns[0] = columns[1];
    return found;
}

static bool is_uniform(const cJSON *rows, const char *key)
{
    for (const cJSON *row = rows->child; row && row->next; row = row->next) {
        const cJSON *value = ka_json_get(row, key), *next = ka_json_get(row->next, key);
        if ((value || next) && !cJSON_Compare(value, next, true))
            return false;
    }
    return true;
}

static void print_wrapped(char *text, int width)
{
    ka_text_make_safe(text);
    int used = 0;
    char *rest = NULL;
    for (const char *word = strtok_r(text, " ", &rest); word; word = strtok_r(NULL, " ", &rest)) {
        int length = ka_text_width(word);
        const char *gap = !used ? "" : used + 1 + length < width ? " " : "\n  ";
        used = (*gap == '\n' ? 2 : used + (int)strlen(gap)) + length;
        printf("%s%s", gap, word);
    }
    putchar('\n');
}

/* `notes` has a member for each sentence, which lists its channels once each. */
static void add_note(cJSON *notes, const cJSON *sentence, double channel)
{
    if (!sentence || !cJSON_IsString(sentence))
        return;
    cJSON *channels = cJSON_GetObjectItemCaseSensitive(notes, sentence->valuestring);
    channels = channels ? channels : cJSON_AddArrayToObject(notes, sentence->valuestring);
    if (!isnan(channel) && !(channels->child && channels->child->prev->valuedouble == channel))
        cJSON_AddItemToArray(channels, cJSON_CreateNumber(channel));
}

static void print_note(const cJSON *note, int width)
{
    ka_buffer text = {0};
    int count = cJSON_GetArraySize(note), named = 0;
    ka_buffer_text(&text, count > 1 ? "channels" : count ? "channel" : "sum");
    for (const cJSON *channel = note->child; channel && named < MOST_NAMED; channel = channel->next)
        ka_buffer_printf(&text, "%s %.0f", named++ ? "," : "", channel->valuedouble);
    if (count > named)
        ka_buffer_printf(&text, " and %d more", count - named);
    ka_buffer_printf(&text, ": %s", note->string);
    print_wrapped(text.data, width);
    ka_buffer_free(&text);
}

/* Take the columns of sentences out, and return those as notes. */
static cJSON *take_notes(const cJSON *rows, ka_column *columns)
{
    cJSON *notes = cJSON_CreateObject();
    for (size_t i = 0; i < sizeof sentences / sizeof *sentences; i++) {
        if (!remove_column(columns, sentences[i]))
            continue;
        for (const cJSON *row = rows->child; row; row = row->next) {
            const cJSON *value = ka_json_get(row, sentences[i]);
            add_note(notes, value, ka_json_get_number(row, "channel"));
            for (const cJSON *item = value ? value->child : NULL; item; item = item->next)
                add_note(notes, item, ka_json_get_number(row, "channel"));
        }
    }
    return notes;
}

static bool fits(const cJSON *rows, const ka_column *columns, int width)
{
    ka_table *table = ka_table_of_rows(rows, columns);
    bool narrow = ka_table_width(table) <= width;
    ka_table_destroy(table);
    return narrow;
}

void ka_print_table(const cJSON *rows, const ka_column *columns)
{
    size_t count = 0;
    while (columns[count++].key)
        continue;
    ka_column *kept = memcpy(ka_allocate(count, sizeof *kept), columns, count * sizeof *kept);
    int width = ka_terminal_width(INT_MAX); /* a program that reads a pipe may count on every column */
    bool cramped = width < INT_MAX && !fits(rows, kept, width);
    /* A note names only the channel, which does not tell the rows of several files or steps apart. */
    bool by_channel = count > 1 && (strcmp(columns->key, "channel") == 0 || is_uniform(rows, columns->key));
    cJSON *notes = cramped && by_channel ? take_notes(rows, kept) : NULL;
    for (size_t i = 0; cramped && i < sizeof minor / sizeof *minor && !fits(rows, kept, width); i++) {
        if (i < MINOR_IF_UNIFORM && !is_uniform(rows, minor[i][0]))
            continue;
        remove_column(kept, minor[i][0]);
        remove_column(kept, minor[i][1]);
    }
    ka_table *table = ka_table_of_rows(rows, kept);
    ka_table_print(table, stdout);
    if (notes && notes->child)
        putchar('\n');
    for (const cJSON *note = notes ? notes->child : NULL; note; note = note->next)
        print_note(note, width);
    cJSON_Delete(notes);
    ka_table_destroy(table);
    free(kept);
}
