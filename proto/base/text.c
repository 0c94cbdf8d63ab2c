#include "proto/base/text.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

size_t ka_utf8_length(const char *text, size_t size)
{
    const unsigned char *byte = (const unsigned char *)text;
    if (byte[0] < 0x80)
        return 1;
    size_t length = byte[0] < 0xe0 ? 2 : byte[0] < 0xf0 ? 3 : 4;
    if (byte[0] < 0xc2 || byte[0] > 0xf4 || length > size)
        return 0;
    uint32_t code = byte[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((byte[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (byte[i] & 0x3fU);
    }
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    bool surrogate = code >= 0xd800 && code <= 0xdfff;
    return code < least[length] || code > 0x10ffff || surrogate ? 0 : length;
}

void ka_text_make_safe(char *text)
{
    const char *end = text + strlen(text);
    char *out = text;
    for (const char *in = text; in < end;) {
        size_t length = ka_utf8_length(in, (size_t)(end - in));
        unsigned char first = (unsigned char)in[0];
        bool c1_control = length == 2 && first == 0xc2 && (unsigned char)in[1] < 0xa0;
        if (length == 0 || first < 0x20 || first == 0x7f || c1_control) {
            *out++ = '?';
            in += length ? length : 1;
        } else {
            while (length--)
                *out++ = *in++;
        }
    }
    *out = '\0';
}

bool ka_text_to_double(const char *text, double *value)
{
    char *end;
    double number = strtod(text, &end);
    if (end == text || end[strspn(end, " \t")] || !isfinite(number) || strpbrk(text, "xX"))
        return false;
    *value = number;
    return true;
}

bool ka_text_to_unsigned(const char *text, uint64_t max, uint64_t *value)
{
    text += strspn(text, " \t");
    if (*text < '0' || *text > '9')
        return false;
    char *end;
    errno = 0;
    uint64_t number = strtoull(text, &end, 10);
    if (errno || end[strspn(end, " \t")] || number > max)
        return false;
    *value = number;
    return true;
}

bool ka_text_to_bool(const char *text, bool *value)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on", "0", "1"};
    for (size_t i = 0; i < sizeof words / sizeof *words; i++) {
        if (strcasecmp(text, words[i]) == 0) {
            *value = i % 2;
            return true;
        }
    }
    return false;
}

bool ka_text_same_key(const char *a, const char *b)
{
    for (; *a && *b; a++, b++) {
        if ((*a == '-' ? '_' : *a) != (*b == '-' ? '_' : *b))
            return false;
    }
    return *a == *b;
}

bool ka_text_to_duration(const char *text, double *seconds)
{
    static const struct {
        const char *name;
        double seconds;
    } units[] = {{"", 1}, {"s", 1}, {"m", 60}, {"min", 60}, {"h", 3600}, {"d", 86400}};
    char *end;
    double number = strtod(text, &end);
    end += strspn(end, " ");
    for (size_t i = 0; i < sizeof units / sizeof *units; i++) {
        *seconds = number * units[i].seconds;
        if (strcmp(end, units[i].name) == 0)
            return *seconds > 0 && isfinite(*seconds) && !strpbrk(text, "xX");
    }
    return false;
}
