#include "clients/cli/output/table.h"

#include "proto/base/text.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <wchar.h>

enum { MAX_COLUMNS = 32, KEY_SIZE = 128 };

struct ka_table {
    char *alignment;
    size_t columns, cells;
    ka_buffer texts; /* each ends in a NUL */
    int *widths;
};

bool ka_read_format(const ka_flag *flag, const char *text, ka_error *error)
{
    ka_format *format = flag->target, asked = strcmp(flag->name, "csv") == 0 ? KA_CSV : KA_JSON;
    if (strcmp(text, "on") != 0)
        return ka_fail(error, "takes no value; it prints to the standard output");
    if (*format != KA_TABLE && *format != asked)
        return ka_fail(error, "choose one of --json and --csv");
    *format = asked;
    return true;
}

ka_table *ka_table_new(const char *alignment)
{
    ka_table *table = ka_allocate(1, sizeof *table);
    table->alignment = ka_copy_text(alignment);
    table->columns = strlen(alignment);
    table->widths = ka_allocate(table->columns, sizeof *table->widths);
    return table;
}

void ka_table_destroy(ka_table *table)
{
    ka_buffer_free(&table->texts);
    free(table->alignment);
    free(table->widths);
    free(table);
}

int ka_text_width(const char *text)
{
    int width = 0;
    for (size_t left = strlen(text), length; left; text += length, left -= length) {
        length = ka_utf8_length(text, left);
        length += !length;
        wchar_t character;
        bool known = length > 1 && mbrtowc(&character, text, length, &(mbstate_t){0}) == length;
        width += known && wcwidth(character) >= 0 ? wcwidth(character) : 1;
    }
    return width;
}

void ka_table_add(ka_table *table, const char *format, ...)
{
    char text[4096];
    KA_FORMAT_SAFELY(text, format);
    ka_buffer_add(&table->texts, text, strlen(text) + 1);
    int width = ka_text_width(text), *widest = &table->widths[table->cells++ % table->columns];
    *widest = width > *widest ? width : *widest;
}

void ka_table_add_titles(ka_table *table, const char *const *titles)
{
    for (; *titles; titles++)
        ka_table_add(table, "%s", *titles);
}

int ka_table_width(const ka_table *table)
{
    int width = 0;
    for (size_t column = 0; column < table->columns; column++)
        width += table->widths[column] + (column ? 2 : 0);
    return width;
}

void ka_table_print(const ka_table *table, FILE *out)
{
    const char *text = table->texts.data;
    int owed = 0; /* spaces wait for a text, so that no line ends in them */
    for (size_t cell = 0; table->columns && cell < table->cells; cell++, text += strlen(text) + 1) {
        size_t column = cell % table->columns;
        int spare = table->widths[column] - ka_text_width(text);
        bool right = table->alignment[column] == 'r';
        owed += right ? spare : 0;
        if (*text) {
            fprintf(out, "%*s%s", owed, "", text);
            owed = 0;
        }
        owed += (right ? 0 : spare) + 2;
        if (column + 1 == table->columns || cell + 1 == table->cells) {
            fputc('\n', out);
            owed = 0;
        }
    }
}

void ka_print_line(const char *format, ...)
{
    char text[4096];
    KA_FORMAT_SAFELY(text, format);
    puts(text);
}

void ka_csv_text(FILE *out, const char *text)
{
    ka_buffer field = {0};
    ka_buffer_csv_text(&field, text);
    fputs(field.data, out);
    ka_buffer_free(&field);
}

void ka_print_json(const cJSON *value)
{
    char *text = cJSON_PrintUnformatted(value);
    for (const unsigned char *at = (unsigned char *)text; at && *at; at++) {
        /* cJSON leaves DEL and the C1 controls as they are, and terminals obey them. */
        bool c1_control = at[0] == 0xc2 && at[1] >= 0x80 && at[1] < 0xa0;
        at += c1_control;
        if (c1_control || *at == 0x7f)
            printf("\\u%04x", *at);
        else
            putchar_unlocked(*at);
    }
    putchar('\n');
    cJSON_free(text);
}

const char *ka_time_text(double time_s, char text[32])
{
    struct tm local;
    if (!(fabs(time_s) < 1e11) || !localtime_r(&(time_t){(time_t)floor(time_s)}, &local) ||
        !strftime(text, 32, "%Y-%m-%d %H:%M:%S", &local))
        snprintf(text, 32, "-");
    return text;
}

static const cJSON *member(const cJSON *row, const char *key)
{
    const char *dot = strchr(key, '.');
    if (!dot)
        return ka_json_get(row, key);
    char outer[KEY_SIZE];
    snprintf(outer, sizeof outer, "%.*s", (int)(dot - key), key);
    return ka_json_get(ka_json_get(row, outer), dot + 1);
}

const char *ka_member_text(const cJSON *object, const char *key)
{
    const char *text = ka_json_get_string(object, key);
    return text ? text : "?";
}

char *ka_join_texts(const cJSON *list)
{
    if (!cJSON_IsArray(list) || (list->child && !cJSON_IsString(list->child)))
        return NULL;
    ka_buffer text = {0};
    ka_buffer_text(&text, "");
    for (const cJSON *item = list->child; item; item = item->next)
        ka_buffer_printf(&text, "%s%s", cJSON_IsString(item) ? item->valuestring : "?",
                         item->next ? " | " : "");
    return text.data;
}

static void add_cell(ka_table *table, const ka_column *column, const cJSON *value)
{
    char time[32], *joined = ka_join_texts(value);
    if (joined)
        ka_table_add(table, "%s", joined);
    else if (!value && strcmp(column->key, "channel") == 0 && !column->optional)
        ka_table_add(table, "sum");
    else if (!value)
        ka_table_add(table, "%s", column->decimals == KA_AS_TEXT ? "" : "-");
    else if (cJSON_IsString(value))
        ka_table_add(table, "%s", value->valuestring);
    else if (!cJSON_IsNumber(value))
        ka_table_add(table, "%s", cJSON_IsTrue(value) ? column->title : "");
    else if (column->decimals == KA_AS_TIME)
        ka_table_add(table, "%s", ka_time_text(value->valuedouble, time));
    else if (column->decimals == KA_AS_PERCENT)
        ka_table_add(table, "%.1f%%", 100 * value->valuedouble);
    else if (column->decimals < 0)
        ka_table_add(table, "%.*g", column->decimals == KA_AS_BRIEF ? 2 : 10, value->valuedouble);
    else
        ka_table_add(table, "%.*f", column->decimals, value->valuedouble);
    free(joined);
}

static bool has_values(const cJSON *rows, const char *key)
{
    for (const cJSON *row = rows->child; row; row = row->next) {
        const cJSON *value = member(row, key);
        if (value && !cJSON_IsFalse(value) && (!cJSON_IsArray(value) || value->child))
            return true;
    }
    return false;
}

ka_table *ka_table_of_rows(const cJSON *rows, const ka_column *columns)
{
    const ka_column *shown[MAX_COLUMNS];
    char alignment[MAX_COLUMNS + 1] = "";
    size_t count = 0;
    for (const ka_column *column = columns; column->key && count < MAX_COLUMNS; column++) {
        if (column->optional && !has_values(rows, column->key))
            continue;
        alignment[count] = column->decimals == KA_AS_TEXT || column->decimals == KA_AS_TIME ? 'l' : 'r';
        shown[count++] = column;
    }
    ka_table *table = ka_table_new(alignment);
    for (size_t i = 0; i < count; i++)
        ka_table_add(table, "%s", shown[i]->title);
    for (const cJSON *row = rows->child; row; row = row->next) {
        for (size_t i = 0; i < count; i++)
            add_cell(table, shown[i], member(row, shown[i]->key));
    }
    return table;
}

/* `keys` is an object that serves as an ordered set. */
static void add_key(cJSON *keys, const char *outer, const char *inner)
{
    char key[KEY_SIZE];
    snprintf(key, sizeof key, "%s%s%s", outer, inner ? "." : "", inner ? inner : "");
    if (!cJSON_GetObjectItemCaseSensitive(keys, key))
        cJSON_AddNullToObject(keys, key);
}

static cJSON *csv_keys(const cJSON *rows, const ka_column *columns)
{
    cJSON *keys = cJSON_CreateObject();
    for (const cJSON *row = rows->child; row; row = row->next) {
        for (const cJSON *item = cJSON_IsObject(row) ? row->child : NULL; item; item = item->next) {
            if (!cJSON_IsObject(item))
                add_key(keys, item->string, NULL);
            for (const cJSON *inner = cJSON_IsObject(item) ? item->child : NULL; inner; inner = inner->next)
                add_key(keys, item->string, inner->string);
        }
    }
    for (const ka_column *column = columns; !rows->child && column->key; column++)
        add_key(keys, column->key, NULL);
    return keys;
}

static void print_csv_value(const cJSON *value)
{
    char *joined = ka_join_texts(value);
    char *json = value && !joined && !cJSON_IsString(value) ? cJSON_PrintUnformatted(value) : NULL;
    if (json && (cJSON_IsNumber(value) || cJSON_IsBool(value)))
        fputs(json, stdout);
    else if (value)
        ka_csv_text(stdout, joined ? joined : json ? json : value->valuestring);
    free(joined);
    cJSON_free(json);
}

static void print_csv(const cJSON *rows, const ka_column *columns)
{
    cJSON *keys = csv_keys(rows, columns);
    for (const cJSON *key = keys->child; key; key = key->next) {
        char title[KEY_SIZE];
        snprintf(title, sizeof title, "%s", key->string);
        char *dot = strchr(title, '.');
        if (dot)
            *dot = '_';
        ka_csv_text(stdout, title);
        putchar(key->next ? ',' : '\n');
    }
    for (const cJSON *row = rows->child; row; row = row->next) {
        for (const cJSON *key = keys->child; key; key = key->next) {
            print_csv_value(member(row, key->string));
            putchar(key->next ? ',' : '\n');
        }
    }
    cJSON_Delete(keys);
}

void ka_print_rows(ka_format format, const cJSON *rows, const ka_column *columns)
{
    static const cJSON none = {.type = cJSON_Array};
    rows = rows ? rows : &none;
    if (format == KA_TABLE)
        ka_print_table(rows, columns);
    else if (format == KA_CSV)
        print_csv(rows, columns);
    for (const cJSON *row = rows->child; row && format == KA_JSON; row = row->next)
        ka_print_json(row);
}
