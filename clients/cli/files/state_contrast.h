/* Whether one channel's spectrum differs from one experiment state to the next. */
#ifndef KA_STATE_CONTRAST_H
#define KA_STATE_CONTRAST_H

#include <stdbool.h>
#include <stdint.h>

enum { KA_CONTRAST_BINS = 256 };

/* Start it as all zeros. */
typedef struct {
    int64_t state_ns; /* when the present state began */
    float present[KA_CONTRAST_BINS], past[KA_CONTRAST_BINS];
    bool differs;
} ka_state_contrast;

/* Count an event's energy or height, in the state that began at `state_ns`. */
void ka_state_contrast_add(ka_state_contrast *contrast, int64_t state_ns, double value);

/* Whether some state so far is clearly unlike those before it. */
bool ka_state_contrast_differs(ka_state_contrast *contrast);

#endif
