/* "Did you mean": the known name that is nearest to a mistyped one. */
#ifndef KA_SUGGEST_H
#define KA_SUGGEST_H

#include <stddef.h>

/* Start from {.typed = word}. */
typedef struct {
    const char *typed;
    const char *best; /* NULL while no name is near enough */
    size_t distance;
} ka_suggestion;

/* Consider one known name, which must outlive the suggestion. Of equally near ones, the first is kept. */
void ka_suggest(ka_suggestion *suggestion, const char *name);

#endif
