#include "clients/cli/base/progress.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { BAR_WIDTH = 30 };

void ka_progress_show(const char *title, double share)
{
    char bar[BAR_WIDTH + 1] = "";
    share = fmin(share, 1);
    memset(bar, '#', (size_t)(share * BAR_WIDTH));
    if (isatty(STDERR_FILENO))
        fprintf(stderr, "\r%s [%-*s] %3.0f%%\r", title, BAR_WIDTH, bar, floor(100 * share));
}

void ka_progress_end(void)
{
    if (isatty(STDERR_FILENO))
        fputs("\r\033[K", stderr);
}
