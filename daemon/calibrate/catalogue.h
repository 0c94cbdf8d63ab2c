/* The families of lines that a spectrum can hold: each element's K, L and M series, from xraylib, and the
 * usual gamma sources. */
#ifndef KA_CATALOGUE_H
#define KA_CATALOGUE_H

#include "kalpha.h"

enum { KA_MAX_MEMBERS = 5, KA_MAX_FAMILIES = 128 };

/* What shows as one peak. */
typedef struct {
    const ka_line *line; /* its shape; NULL for a peak that is a minor part of another member's line */
    double mean_ev, log_energy;
    double doubt;    /* of where the peak's mean lies, in the logarithm of energy */
    double strength; /* photons for each of the first member's */
    double spread;   /* of the strength's logarithm, by absorption and excitation */
    double absence;  /* the chance that it is not there at all */
} ka_member;

/* Lines that come together. The first member is the strongest. */
typedef struct {
    char name[KA_LINE_NAME_SIZE];
    int element;     /* the atomic number; 0 for a gamma source or a line of the user's own */
    bool common;     /* a K series that most targets and windows can give */
    double log_odds; /* that a spectrum holds it */
    size_t count;
    ka_member members[KA_MAX_MEMBERS];
} ka_family;

/* All families, in rising order of their first member's energy. Any thread may call it. */
const ka_family *ka_catalogue(size_t *count);

/* A family of this one line, which must outlive it. */
ka_family ka_family_of_line(const ka_line *line);

/* The built-in or catalogued line that is the same as this one, or NULL. */
const ka_line *ka_known_line(const ka_line *line);

/* The shape of such a line. Any thread may call it. Returns NULL if memory runs out. */
const ka_shape *ka_known_shape(const ka_line *line);

/* The mean energy, and the mean full width, of a line's components. */
double ka_line_mean_ev(const ka_line *line);
double ka_line_natural_width_ev(const ka_line *line);

#endif
