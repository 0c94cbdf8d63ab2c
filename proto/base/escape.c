/* Users' text on its way into a page or a table. */
#include "proto/base/buffer.h"
#include "proto/base/text.h"

#include <stdlib.h>
#include <string.h>

void ka_buffer_markup_text(ka_buffer *buffer, const char *text)
{
    char *safe = ka_copy_text(text);
    ka_text_make_safe(safe);
    for (const char *at = safe; *at; at++) {
        if (strchr("<>&\"", *at)) {
            ka_buffer_printf(buffer, "&#%d;", *at);
        } else if (strncmp(at, "\xef\xbf", 2) == 0 && (unsigned char)at[2] >= 0xbe) {
            ka_buffer_text(buffer, "?"); /* XML forbids U+FFFE and U+FFFF */
            at += 2;
        } else {
            ka_buffer_add(buffer, at, 1);
        }
    }
    free(safe);
}

void ka_buffer_csv_text(ka_buffer *buffer, const char *text)
{
    char *safe = ka_copy_text(text);
    ka_text_make_safe(safe);
    char first = safe[strspn(safe, " ")];
    bool formula = first && strchr("=+-@", first), quoted = strpbrk(safe, "\",;") != NULL;
    ka_buffer_printf(buffer, "%s%s", quoted ? "\"" : "", formula ? "'" : "");
    for (const char *at = safe; *at; at++) {
        if (*at == '"')
            ka_buffer_text(buffer, "\"");
        ka_buffer_add(buffer, at, 1);
    }
    ka_buffer_text(buffer, quoted ? "\"" : "");
    free(safe);
}
