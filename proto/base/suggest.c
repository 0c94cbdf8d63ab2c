#include "proto/base/suggest.h"

#include <ctype.h>
#include <stdbool.h>
#include <string.h>
#include <strings.h>

enum { LONGEST = 64, LETTERS_PER_SLIP = 3, SHORTEST_STEM = 3 };

static bool same(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* The fewest letters to add, drop, change or swap with the next, whatever their case. */
static size_t slips(const char *a, size_t a_length, const char *b, size_t b_length)
{
    unsigned char cost[LONGEST + 1][LONGEST + 1];
    for (size_t i = 0; i <= a_length; i++) {
        for (size_t j = 0; j <= b_length; j++) {
            size_t fewest = i + j;
            if (i && j)
                fewest = least(least(cost[i - 1][j], cost[i][j - 1]) + 1,
                               cost[i - 1][j - 1] + !same(a[i - 1], b[j - 1]));
            if (i > 1 && j > 1 && same(a[i - 1], b[j - 2]) && same(a[i - 2], b[j - 1]))
                fewest = least(fewest, cost[i - 2][j - 2] + 1U);
            cost[i][j] = (unsigned char)fewest;
        }
    }
    return cost[a_length][b_length];
}

void ka_suggest(ka_suggestion *suggestion, const char *name)
{
    size_t typed = strlen(suggestion->typed), known = strlen(name), stem = least(typed, known);
    if (typed > LONGEST || known > LONGEST)
        return;
    size_t distance = slips(suggestion->typed, typed, name, known);
    bool near = distance * LETTERS_PER_SLIP <= typed + 1 ||
                (stem >= SHORTEST_STEM && strncasecmp(suggestion->typed, name, stem) == 0);
    if (near && (!suggestion->best || distance < suggestion->distance)) {
        suggestion->best = name;
        suggestion->distance = distance;
    }
}
