#include "calibrate/catalogue.h"

#include "calibrate/calibration.h"

#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <xraylib.h>

/* Atomic numbers. The K series from sodium to germanium are those of everyday targets, salts and metals. */
enum { SODIUM = 11, GERMANIUM = 32, SILVER = 47, HAFNIUM = 72, BISMUTH = 83 };

/* The log odds that a spectrum holds a common series (one in eight), or any other (one in 250). */
#define COMMON_ODDS (-2.0)
#define RARE_ODDS (-5.5)

/* A doublet that is split by more than this, in the logarithm of energy, shows as two peaks. */
#define RESOLVED_SPLIT 0.005
/* A window on an unresolved doublet misses its mean by this part of the splitting. */
#define SPLIT_DOUBT 0.1
/* Satellites, chemical shifts and lopsided shapes move a peak's mean by about this much. */
#define SHAPE_DOUBT_EV 1.2
/* Weaker lines than this, for each photon of the strongest, are left out. */
#define LEAST_STRENGTH 0.01
/* For a level whose width xraylib lacks. */
#define USUAL_WIDTH_EV 1.0

/* Lines from one vacancy keep their ratio but for absorption. The ratio of others depends on the excitation.
 */
#define ABSORPTION_SPREAD 0.3
#define EXCITATION_SPREAD 0.7
/* The chance that a filter's edge takes a line away. */
#define FILTERED 0.01

/* A line of a series: one or two transitions to a vacancy in `inner`, by xraylib's numbers. */
typedef struct {
    const char *name;
    int inner;
    double vacancies; /* for each in the series' first shell */
    int transition[2], outer[2];
} recipe;

typedef struct {
    int first_element;
    recipe recipes[4];
} series;

static const series SERIES[] = {
    {SODIUM,
     {{"KAlpha", K_SHELL, 1, {KL3_LINE, KL2_LINE}, {L3_SHELL, L2_SHELL}},
      {"KBeta", K_SHELL, 1, {KM3_LINE, KM2_LINE}, {M3_SHELL, M2_SHELL}},
      {"KBeta24", K_SHELL, 1, {KN3_LINE, KN2_LINE}, {N3_SHELL, N2_SHELL}}}},
    {SILVER,
     {{"LAlpha", L3_SHELL, 1, {L3M5_LINE, L3M4_LINE}, {M5_SHELL, M4_SHELL}},
      {"LBeta1", L2_SHELL, 0.55, {L2M4_LINE}, {M4_SHELL}},
      {"LBeta2", L3_SHELL, 1, {L3N5_LINE}, {N5_SHELL}},
      {"LGamma1", L2_SHELL, 0.55, {L2N4_LINE}, {N4_SHELL}}}},
    {HAFNIUM,
     {{"MAlpha", M5_SHELL, 1, {M5N7_LINE}, {N7_SHELL}}, {"MBeta", M4_SHELL, 0.6, {M4N6_LINE}, {N6_SHELL}}}},
};

/* Energies and intensities are ENSDF's. Tin absorbers let their K-alpha 1, K-alpha 2 and K-beta escape. */
static const struct {
    const char *name;
    struct {
        const char *line;
        double energy_ev, strength, absence;
    } members[KA_MAX_MEMBERS];
} GAMMA_SOURCES[] = {
    {"153Gd",
     {{"Gd153-97", 97431, 1, 0}, {"Gd153-103", 103180.12, 0.73, FILTERED}, {"Gd153-70", 69673, 0.08, 0.5}}},
    {"241Am",
     {{"Am241-60", 59540.9, 1, 0},
      {"Am241-60-SnKAlpha1", 59540.9 - 25271.3, 0.15, 0.5},
      {"Am241-60-SnKAlpha2", 59540.9 - 25044.0, 0.08, 0.5},
      {"Am241-60-SnKBeta", 59540.9 - 28472.0, 0.04, 0.5},
      {"Am241-26", 26344.6, 0.07, 0.5}}},
};

static struct {
    ka_family families[KA_MAX_FAMILIES];
    ka_line lines[KA_MAX_FAMILIES * 3]; /* those that libkalpha lacks */
    size_t count, line_count;
} catalogue;

double ka_line_mean_ev(const ka_line *line)
{
    double area = 0, moment = 0;
    for (size_t i = 0; i < line->component_count; i++) {
        area += line->components[i].area;
        moment += line->components[i].area * line->components[i].center_ev;
    }
    return moment / area;
}

double ka_line_natural_width_ev(const ka_line *line)
{
    double width_ev = 0;
    for (size_t i = 0; i < line->component_count; i++)
        width_ev += line->components[i].area * line->components[i].lorentz_fwhm_ev;
    return width_ev;
}

/* Areas are normalised again each time that a line is defined. */
#define AREA_ROUNDING 1e-12

static bool near(double a, double b)
{
    return fabs(a - b) <= AREA_ROUNDING * fabs(a);
}

bool ka_line_same(const ka_line *a, const ka_line *b)
{
    if (strcmp(a->name, b->name) != 0 || a->component_count != b->component_count)
        return false;
    for (size_t i = 0; i < a->component_count; i++) {
        const ka_lorentzian *p = &a->components[i], *q = &b->components[i];
        if (p->center_ev != q->center_ev || p->lorentz_fwhm_ev != q->lorentz_fwhm_ev ||
            !near(p->area, q->area))
            return false;
    }
    return true;
}

/* The built-in line of this name, or else one made of these parts. */
static const ka_line *line_named(const char *name, const ka_lorentzian *parts, size_t count)
{
    const ka_line *line;
    for (size_t i = 0; (line = ka_line_at(i)); i++)
        if (strcmp(line->name, name) == 0)
            return line;
    ka_line *made = &catalogue.lines[catalogue.line_count];
    if (catalogue.line_count == sizeof catalogue.lines / sizeof *made ||
        ka_line_define(made, name, parts, count))
        return NULL;
    catalogue.line_count++;
    return made;
}

static ka_member member_at(const ka_line *line, double mean_ev, double split, double strength)
{
    return (ka_member){.line = line,
                       .mean_ev = mean_ev,
                       .log_energy = log(mean_ev),
                       .doubt = hypot(SHAPE_DOUBT_EV / mean_ev, SPLIT_DOUBT * split),
                       .strength = strength,
                       .spread = ABSORPTION_SPREAD,
                       .absence = FILTERED};
}

static double width_ev(int element, int shell)
{
    double width_kev = AtomicLevelWidth(element, shell, NULL);
    return width_kev > 0 ? 1000 * width_kev : USUAL_WIDTH_EV;
}

static void add_member(ka_family *family, ka_member member, const recipe *from)
{
    member.spread = from->vacancies == 1 ? ABSORPTION_SPREAD : EXCITATION_SPREAD;
    if (family->count < KA_MAX_MEMBERS && member.strength >= LEAST_STRENGTH)
        family->members[family->count++] = member;
}

static void add_line(ka_family *family, const recipe *from)
{
    ka_lorentzian parts[2];
    size_t count = 0;
    double rate = 0, moment = 0;
    for (size_t i = 0; i < 2 && from->transition[i]; i++) {
        ka_lorentzian part = {1000 * LineEnergy(family->element, from->transition[i], NULL),
                              width_ev(family->element, from->inner) +
                                  width_ev(family->element, from->outer[i]),
                              from->vacancies * RadRate(family->element, from->transition[i], NULL)};
        if (part.center_ev > 0 && part.area > 0) {
            parts[count++] = part;
            rate += part.area;
            moment += part.area * part.center_ev;
        }
    }
    if (count == 0 || rate < LEAST_STRENGTH)
        return;
    char name[KA_LINE_NAME_SIZE];
    snprintf(name, sizeof name, "%.2s%s", family->name, from->name);
    const ka_line *line = line_named(name, parts, count);
    double split = log(parts[0].center_ev / parts[count - 1].center_ev);
    if (split < RESOLVED_SPLIT) {
        add_member(family, member_at(line, moment / rate, split, rate), from);
    } else {
        add_member(family, member_at(line, parts[0].center_ev, 0, parts[0].area), from);
        add_member(family, member_at(NULL, parts[1].center_ev, 0, parts[1].area), from);
    }
}

static void add_series(const series *kind, int element)
{
    bool common = kind == SERIES && element <= GERMANIUM;
    ka_family family = {.element = element, .common = common, .log_odds = common ? COMMON_ODDS : RARE_ODDS};
    char *symbol = AtomicNumberToSymbol(element, NULL);
    snprintf(family.name, sizeof family.name, "%s", symbol ? symbol : "");
    xrlFree(symbol);
    for (size_t i = 0; i < sizeof kind->recipes / sizeof *kind->recipes && kind->recipes[i].name; i++)
        add_line(&family, &kind->recipes[i]);
    for (size_t i = family.count; i-- > 0;)
        family.members[i].strength /= family.members[0].strength;
    if (family.count > 0 && family.members[0].line && catalogue.count < KA_MAX_FAMILIES)
        catalogue.families[catalogue.count++] = family;
}

static void add_gamma_source(size_t index)
{
    ka_family *family = &catalogue.families[catalogue.count++];
    *family = (ka_family){.log_odds = RARE_ODDS};
    snprintf(family->name, sizeof family->name, "%s", GAMMA_SOURCES[index].name);
    for (; family->count < KA_MAX_MEMBERS && GAMMA_SOURCES[index].members[family->count].line;
         family->count++) {
        size_t i = family->count;
        double energy_ev = GAMMA_SOURCES[index].members[i].energy_ev;
        const ka_line *line =
            line_named(GAMMA_SOURCES[index].members[i].line, &(ka_lorentzian){energy_ev, 0, 1}, 1);
        family->members[i] = member_at(line, energy_ev, 0, GAMMA_SOURCES[index].members[i].strength);
        family->members[i].absence = GAMMA_SOURCES[index].members[i].absence;
        if (family->members[i].absence > FILTERED)
            family->members[i].spread = EXCITATION_SPREAD;
    }
}

static int by_energy(const void *a, const void *b)
{
    double first = ((const ka_family *)a)->members[0].mean_ev,
           second = ((const ka_family *)b)->members[0].mean_ev;
    return (first > second) - (first < second);
}

static void fill_catalogue(void)
{
    for (size_t i = 0; i < sizeof GAMMA_SOURCES / sizeof *GAMMA_SOURCES; i++)
        add_gamma_source(i);
    for (size_t i = 0; i < sizeof SERIES / sizeof *SERIES; i++)
        for (int element = SERIES[i].first_element; element <= BISMUTH; element++)
            add_series(&SERIES[i], element);
    qsort(catalogue.families, catalogue.count, sizeof *catalogue.families, by_energy);
}

const ka_family *ka_catalogue(size_t *count)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fill_catalogue);
    *count = catalogue.count;
    return catalogue.families;
}

ka_family ka_family_of_line(const ka_line *line)
{
    double mean_ev = ka_line_mean_ev(line);
    ka_family family = {.log_odds = RARE_ODDS, .count = 1, .members = {member_at(line, mean_ev, 0, 1)}};
    family.members[0].doubt = hypot(family.members[0].doubt, 1 - mean_ev / line->peak_ev);
    memcpy(family.name, line->name, sizeof family.name);
    return family;
}

static const ka_line *known_line_at(double peak_ev)
{
    const ka_line *line;
    for (size_t i = 0; (line = ka_line_at(i)); i++)
        if (line->peak_ev == peak_ev)
            return line;
    size_t count;
    ka_catalogue(&count);
    for (size_t i = 0; i < catalogue.line_count; i++)
        if (catalogue.lines[i].peak_ev == peak_ev)
            return &catalogue.lines[i];
    return NULL;
}

const ka_line *ka_known_line(const ka_line *line)
{
    const ka_line *known = known_line_at(line->peak_ev);
    return known && ka_line_same(known, line) ? known : NULL;
}

const char *ka_line_name_at(double peak_ev)
{
    const ka_line *known = known_line_at(peak_ev);
    return known ? known->name : NULL;
}

bool ka_emitter_find(const char *name, ka_emitter *emitter)
{
    size_t count;
    const ka_family *families = ka_catalogue(&count);
    *emitter = (ka_emitter){0};
    for (size_t i = 0; i < count; i++) {
        if (families[i].element && strcasecmp(families[i].name, name) == 0) {
            emitter->element = families[i].element;
            snprintf(emitter->name, sizeof emitter->name, "%s", families[i].name);
            return true;
        }
    }
    const ka_line *line = ka_line_find(name);
    for (size_t i = 0; !line && i < catalogue.line_count; i++)
        line = strcasecmp(catalogue.lines[i].name, name) == 0 ? &catalogue.lines[i] : NULL;
    if (line)
        *emitter = ka_emitter_of_line(line);
    return line != NULL;
}

ka_emitter ka_emitter_of_line(const ka_line *line)
{
    ka_emitter emitter = {.energy_ev = line->peak_ev};
    memcpy(emitter.name, line->name, sizeof emitter.name);
    return emitter;
}
