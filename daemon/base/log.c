#include "base/log.h"

#include "base/now.h"
#include "proto/base/text.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#define GATE_PERIOD_NS (10 * KA_SECOND_NS)
enum { GATE_BURST = 8 };

/* systemd names the stream that it reads by its device and inode. */
static bool goes_to_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat own;
    char name[64];
    if (!stream || fstat(fileno(stderr), &own) != 0)
        return false;
    snprintf(name, sizeof name, "%ju:%ju", (uintmax_t)own.st_dev, (uintmax_t)own.st_ino);
    return ka_text_same_key(name, stream);
}

__attribute__((format(printf, 3, 0))) static void write_line(ka_log_level level, uint64_t withheld,
                                                             const char *format, va_list args)
{
    char text[1024], more[64] = "";
    vsnprintf(text, sizeof text, format, args);
    ka_text_make_safe(text);
    if (withheld)
        snprintf(more, sizeof more, " (and %" PRIu64 " more, not shown)", withheld);
    if (goes_to_journal())
        fprintf(stderr, "<%d>%s%s\n", (int)level, text, more);
    else
        fprintf(stderr, "kalphad: %s%s%s\n", level == KA_LOG_WARNING ? "warning: " : "", text, more);
}

void ka_log(ka_log_level level, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    write_line(level, 0, format, args);
    va_end(args);
}

void ka_log_gated(ka_log_gate *gate, ka_log_level level, const char *format, ...)
{
    int64_t now_ns = ka_steady_ns();
    if (gate->free_at_ns - now_ns > (GATE_BURST - 1) * GATE_PERIOD_NS) {
        gate->withheld++;
        return;
    }
    gate->free_at_ns = (gate->free_at_ns > now_ns ? gate->free_at_ns : now_ns) + GATE_PERIOD_NS;
    va_list args;
    va_start(args, format);
    write_line(level, gate->withheld, format, args);
    va_end(args);
    gate->withheld = 0;
}
