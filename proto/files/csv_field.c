#include "proto/files/csv_field.h"

#include <string.h>
#include <strings.h>
#include <time.h>

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static size_t count_digits(const char *text)
{
    size_t count = 0;
    while (is_digit(text[count]))
        count++;
    return count;
}

static bool skip(const char **text, const char *start)
{
    size_t size = strlen(start);
    bool found = strncmp(*text, start, size) == 0;
    *text += found ? size : 0;
    return found;
}

/* The place of `word` in a list with spaces between its words, or -1. */
static int find_word(const char *list, const char *word, size_t size)
{
    for (int place = 0; size && *list; place++) {
        const char *end = strchrnul(list, ' ');
        if ((size_t)(end - list) == size && strncasecmp(list, word, size) == 0)
            return place;
        list = end + (*end == ' ');
    }
    return -1;
}

bool ka_csv_field_is_error(const char *text)
{
    return find_word("#N/A #NV #DIV/0! #VALUE! #WERT! #REF! #NAME? #NUM! #NULL!", text,
                     strcspn(text, " \t,;|")) >= 0;
}

/* Whether one separator, as in 1,234 or 12.345, could be between thousands. */
static bool could_group(const char *digits)
{
    size_t lead = count_digits(digits);
    return lead >= 1 && lead <= 3 && digits[0] != '0' && digits[lead] &&
           count_digits(digits + lead + 1) == 3 && digits[lead + 4] == '\0';
}

/* The decimal mark that the digits prove, or 0. */
static char proven_mark(const char *digits)
{
    const char *first = NULL, *last = NULL;
    for (const char *at = digits; *at; at++) {
        if (*at == '.' || *at == ',') {
            first = first ? first : at;
            last = at;
        }
    }
    if (!first || !last || could_group(digits))
        return 0;
    if (first != last && *first == *last)
        return *last == '.' ? ',' : '.';
    return *last;
}

/* Step over a separator between thousands, if three digits follow it. */
static bool skip_group_mark(const char **text, char decimal)
{
    const char *at = *text;
    if (*at == decimal || *at == '\0')
        return false;
    bool found = skip(&at, decimal == '.' ? "," : ".") || skip(&at, "\u00a0") || skip(&at, "\u202f") ||
                 skip(&at, "\u2009") || skip(&at, "'") || skip(&at, "\u2019");
    if (!found || count_digits(at) != 3)
        return false;
    *text = at;
    return true;
}

static size_t copy_digits(char **out, const char **in)
{
    size_t count = 0;
    for (; is_digit(**in); count++)
        *(*out)++ = *(*in)++;
    return count;
}

static const char no_values[] =
    "nan -nan na n/a #n/a null none <na> inf +inf -inf infinity +infinity -infinity "
    "\u221e +\u221e -\u221e \u2212\u221e";

bool ka_csv_field_is_total(const char *cell)
{
    if (is_digit(*cell))
        return false;
    char plain[KA_CSV_FIELD_SIZE];
    ka_csv_field_plain_name(cell, strlen(cell), plain);
    return find_word("total totals subtotal grandtotal totalcounts sum summe gesamt gesamtergebnis somme "
                     "totale mean "
                     "average avg mittelwert moyenne median",
                     plain, strlen(plain)) >= 0;
}

ka_csv_field_kind ka_csv_field_number(const char *cell, char *mark, char plain[KA_CSV_FIELD_SIZE])
{
    size_t size = strlen(cell);
    if (size >= KA_CSV_FIELD_SIZE)
        return KA_CSV_FIELD_TEXT;
    if (!is_digit(*cell) && (size == 0 || find_word(no_values, cell, size) >= 0))
        return KA_CSV_FIELD_MISSING;
    char *out = plain;
    const char *at = cell;
    if (!is_digit(*at) && !skip(&at, "+") && (skip(&at, "-") || skip(&at, "\u2212")))
        *out++ = '-';
    char proven = proven_mark(at);
    if (!proven && !*mark && could_group(at) && strchr(at, ','))
        return KA_CSV_FIELD_AMBIGUOUS;
    char decimal = proven ? proven : *mark ? *mark : '.';

    size_t digits = copy_digits(&out, &at);
    for (bool grouped = digits >= 1 && digits <= 3; grouped && skip_group_mark(&at, decimal);)
        copy_digits(&out, &at);
    if (*at == decimal && (decimal == '.' || is_digit(at[1]))) {
        at++;
        *out++ = '.';
        digits += copy_digits(&out, &at);
    }
    if (*at == 'e' || *at == 'E') {
        *out++ = *at++;
        if (*at == '+' || *at == '-')
            *out++ = *at++;
        if (copy_digits(&out, &at) == 0)
            return KA_CSV_FIELD_TEXT;
    }
    *out = '\0';
    if (digits == 0 || *at)
        return KA_CSV_FIELD_TEXT;
    if (proven)
        *mark = proven;
    return KA_CSV_FIELD_NUMBER;
}

/* Read `digits` digits of at most `max`, and then one of `endings` if there are any. */
static bool take(const char **text, size_t digits, int max, const char *endings, int *value)
{
    if (count_digits(*text) < digits)
        return false;
    for (*value = 0; digits--; (*text)++)
        *value = *value * 10 + (**text - '0');
    if (endings && (!**text || !strchr(endings, *(*text)++)))
        return false;
    return *value <= max;
}

static bool take_zone(const char *at, int *east_s)
{
    int hours = 0, minutes = 0;
    skip(&at, " ");
    if (skip(&at, "Z") || skip(&at, "z") || skip(&at, "UTC") || !*at)
        return !*at;
    int sign = skip(&at, "+") ? 1 : skip(&at, "-") ? -1 : 0;
    if (!sign || !take(&at, 2, 23, NULL, &hours))
        return false;
    if ((skip(&at, ":") || *at) && !take(&at, 2, 59, NULL, &minutes))
        return false;
    *east_s = sign * (hours * 3600 + minutes * 60);
    return !*at;
}

bool ka_csv_field_iso_time(const char *cell, int64_t *time_ns)
{
    int year, month, day, hour, minute, second = 0, east_s = 0;
    const char *at = cell;
    if (!take(&at, 4, 2254, "-/", &year) || year < 1970 || !take(&at, 2, 12, "-/", &month) ||
        !take(&at, 2, 31, "Tt ", &day) || !take(&at, 2, 23, ":", &hour) || !take(&at, 2, 59, NULL, &minute) ||
        (skip(&at, ":") && !take(&at, 2, 60, NULL, &second)))
        return false;
    int64_t fraction_ns = 0;
    if (skip(&at, ".") || skip(&at, ",")) {
        for (int64_t place = 100000000; is_digit(*at); place /= 10)
            fraction_ns += place * (*at++ - '0');
    }
    struct tm date = {.tm_year = year - 1900, .tm_mon = month - 1, .tm_mday = day};
    int64_t midnight = timegm(&date);
    if (month == 0 || date.tm_mday != day || !take_zone(at, &east_s))
        return false;
    *time_ns = (midnight + hour * 3600 + minute * 60 + second - east_s) * 1000000000 + fraction_ns;
    return true;
}

void ka_csv_field_plain_name(const char *text, size_t size, char plain[KA_CSV_FIELD_SIZE])
{
    size_t length = 0;
    for (const char *at = text; at < text + size && length + 1 < KA_CSV_FIELD_SIZE;) {
        if (skip(&at, "\u00b5") || skip(&at, "\u03bc")) {
            plain[length++] = 'u';
        } else if (!skip(&at, "\u00a0")) {
            char c = *at++;
            if (c >= 'A' && c <= 'Z')
                plain[length++] = (char)(c - 'A' + 'a');
            else if ((c >= 'a' && c <= 'z') || is_digit(c) || (unsigned char)c >= 0x80)
                plain[length++] = c;
        }
    }
    plain[length] = '\0';
}

double ka_unit_ev(const char *unit)
{
    static const double sizes[] = {0, 1, 1e3, 1e6};
    return sizes[1 + find_word("ev kev mev", unit, strlen(unit))];
}

double ka_unit_ns(const char *unit)
{
    static const struct {
        const char *names;
        double ns;
    } units[] = {{"s sec secs second seconds", 1e9},
                 {"ms msec millis milliseconds", 1e6},
                 {"us usec micros microseconds", 1e3},
                 {"ns nsec nano nanos nanoseconds", 1},
                 {"min minutes", 60e9},
                 {"hr hrs hours", 3600e9}};
    for (size_t i = 0; i < sizeof units / sizeof *units; i++) {
        if (find_word(units[i].names, unit, strlen(unit)) >= 0)
            return units[i].ns;
    }
    return 0;
}

void ka_csv_field_read_name(ka_csv_field_name *name, const char *cell)
{
    enum { LONGEST_UNIT = sizeof "inmicroseconds" };
    *name = (ka_csv_field_name){0};
    size_t size = strcspn(cell, "([/");
    const char *rest = cell + size, *end = rest + strcspn(rest, *rest == '/' ? ",;\t" : ")]");
    if (*end && end[1])
        return;
    ka_csv_field_plain_name(cell, size, name->text);
    ka_csv_field_plain_name(rest, strlen(rest), name->unit);
    size_t length = strlen(name->text);
    if (*name->unit)
        return;
    for (size_t cut = length > LONGEST_UNIT ? length - LONGEST_UNIT : 1; cut < length; cut++) {
        const char *suffix = name->text + cut;
        skip(&suffix, "in");
        if (ka_unit_ev(suffix) > 0 || ka_unit_ns(suffix) > 0)
            name->unit_starts |= 1ULL << cut;
    }
}

int ka_csv_field_match_name(const ka_csv_field_name *name, const char *aliases, const char **unit)
{
    size_t length = strlen(name->text);
    int place = find_word(aliases, name->text, length);
    *unit = name->unit;
    for (size_t cut = length; place < 0 && cut-- > 1;) {
        if (name->unit_starts >> cut & 1) {
            place = find_word(aliases, name->text, cut);
            *unit = name->text + cut;
            skip(unit, "in");
        }
    }
    return place;
}
