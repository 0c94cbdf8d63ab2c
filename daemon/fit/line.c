/* Finding a built-in line by name, and defining the user's own. */
#include "kalpha.h"

#include <math.h>
#include <string.h>

enum { KEY_SIZE = 64 };

/* Reduce a name to what tells lines apart: "Mn K-alpha" and "MnKα" both give "mnka". */
static bool name_key(const char *name, char key[KEY_SIZE])
{
    static const char *const spellings[][2] = {
        {"alpha", "a"},  {"α", "a"},      {"beta", "b"},   {"β", "b"},  {"ß", "b"},      {"\xc2\xa0", ""},
        {"gd153", "gd"}, {"153gd", "gd"}, {"¹⁵³gd", "gd"}, {"kev", ""}, {"am241", "am"}, {"241am", "am"},
        {"²⁴¹am", "am"}, {"59.54", "60"}, {"59.5", "60"},  {"59", "60"}};
    char plain[KEY_SIZE] = "";
    size_t length = 0;
    for (; *name; name++) {
        if (length == KEY_SIZE - 1)
            return false;
        if (!strchr(" \t-_", *name))
            plain[length++] = (char)(*name >= 'A' && *name <= 'Z' ? *name - 'A' + 'a' : *name);
    }
    plain[length] = '\0';
    for (const char *at = plain; *at;) {
        size_t i = 0, count = sizeof spellings / sizeof *spellings;
        while (i < count && strncmp(at, spellings[i][0], strlen(spellings[i][0])) != 0)
            i++;
        if (i < count) {
            key = stpcpy(key, spellings[i][1]);
            at += strlen(spellings[i][0]);
        } else {
            *key++ = *at++;
        }
    }
    *key = '\0';
    return true;
}

const ka_line *ka_line_find(const char *name)
{
    char wanted[KEY_SIZE], known[KEY_SIZE];
    if (!name || !name_key(name, wanted))
        return NULL;
    if (strcmp(wanted, "am") == 0) /* the nuclide has one line here */
        memcpy(wanted, "am60", sizeof "am60");
    const ka_line *line;
    for (size_t i = 0; (line = ka_line_at(i)); i++) {
        if (name_key(line->name, known) && strcmp(wanted, known) == 0)
            break;
    }
    return line;
}

static double natural_density(const ka_line *line, double energy_ev)
{
    double sum = 0;
    for (size_t i = 0; i < line->component_count; i++) {
        const ka_lorentzian *part = &line->components[i];
        double half = part->lorentz_fwhm_ev / 2, offset = energy_ev - part->center_ev;
        sum += half > 0 ? part->area * half / (offset * offset + half * half) : 0;
    }
    return sum;
}

static double climb(const ka_line *line, double energy_ev, double step_ev)
{
    for (int i = 0; i < 200; i++) {
        double here = natural_density(line, energy_ev);
        if (natural_density(line, energy_ev + step_ev) > here)
            energy_ev += step_ev;
        else if (natural_density(line, energy_ev - step_ev) > here)
            energy_ev -= step_ev;
        else
            step_ev /= 2;
    }
    return energy_ev;
}

/* A component of no width is infinitely tall, so the largest of those wins. */
static double natural_peak(const ka_line *line)
{
    double peak_ev = 0, height = 0, sharp_area = 0;
    for (size_t i = 0; i < line->component_count; i++) {
        const ka_lorentzian *part = &line->components[i];
        if (part->lorentz_fwhm_ev == 0 && part->area > sharp_area) {
            sharp_area = part->area;
            peak_ev = part->center_ev;
        } else if (sharp_area == 0) {
            double top_ev = climb(line, part->center_ev, part->lorentz_fwhm_ev / 8);
            if (natural_density(line, top_ev) > height) {
                height = natural_density(line, top_ev);
                peak_ev = top_ev;
            }
        }
    }
    return peak_ev;
}

/* Room for the wings and for a resolving power down to 500, in about 200 bins of a round width. */
static void choose_bins(ka_line *line)
{
    double first_ev = INFINITY, last_ev = 0, width_ev = 0;
    for (size_t i = 0; i < line->component_count; i++) {
        const ka_lorentzian *part = &line->components[i];
        first_ev = fmin(first_ev, part->center_ev);
        last_ev = fmax(last_ev, part->center_ev);
        width_ev += part->area * part->lorentz_fwhm_ev;
    }
    double margin_ev = fmax(0.005 * line->peak_ev, 8 * width_ev);
    double span_ev = last_ev - first_ev + 2 * margin_ev;
    double rough_ev = fmax(margin_ev / 100, span_ev / 2000), decade = pow(10, floor(log10(rough_ev) + 1e-9));
    double digit = rough_ev / decade + 1e-6;
    double bin_ev = decade * (digit >= 5 ? 5 : digit >= 2.5 ? 2.5 : digit >= 2 ? 2 : 1);
    line->bin_width_ev = bin_ev;
    line->low_ev = bin_ev * fmax(0, floor((first_ev - margin_ev) / bin_ev + 1e-6));
    line->high_ev = bin_ev * ceil((last_ev + margin_ev) / bin_ev - 1e-6);
}

static const char *check_name(const char *name)
{
    if (!name || !*name)
        return "the line needs a name";
    if (strlen(name) >= KA_LINE_NAME_SIZE)
        return "the line's name is longer than 31 bytes";
    for (; *name; name++) {
        if ((unsigned char)*name < ' ' || *name == 0x7f)
            return "the line's name holds a control character";
    }
    return NULL;
}

static const char *check_component(const ka_lorentzian *part)
{
    if (!(part->center_ev >= 1e-9 && part->center_ev <= 1e12))
        return "a component's centre must be from 1e-9 to 1e12 eV";
    if (!(part->lorentz_fwhm_ev >= 0 && part->lorentz_fwhm_ev <= part->center_ev))
        return "a component's width must be from 0 to its centre's energy";
    if (!(part->area > 0 && part->area <= 1e100))
        return "a component's area must be a number above 0";
    return NULL;
}

const char *ka_line_define(ka_line *line, const char *name, const ka_lorentzian *components, size_t count)
{
    const char *problem = check_name(name);
    if (problem)
        return problem;
    if (count < 1 || count > KA_MAX_COMPONENTS)
        return "a line takes 1 to 32 components";
    double area = 0;
    for (size_t i = 0; i < count; i++) {
        if ((problem = check_component(&components[i])))
            return problem;
        area += components[i].area;
    }
    ka_line made = {.component_count = count};
    memcpy(made.name, name, strlen(name) + 1);
    for (size_t i = 0; i < count; i++) {
        made.components[i] = components[i];
        made.components[i].area /= area;
    }
    made.peak_ev = natural_peak(&made);
    choose_bins(&made);
    *line = made;
    return NULL;
}
