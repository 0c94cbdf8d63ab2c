#include "measure/ranking.h"

#include <math.h>
#include <stdbool.h>
#include <stdlib.h>

/* The truly best is left out of the ties at most this often, and no lead under this many errors counts. */
#define MISSED 0.05
#define LEAST_LEAD 2.0
/* The integral over the first's true width reaches this many errors either way, in so many points. */
#define REACH 5.0
enum { POINTS = 41 };

static double chance_above(double sigmas)
{
    return erfc(sigmas / M_SQRT2) / 2;
}

static int by_width(const void *first, const void *second)
{
    const ka_contender *a = first, *b = second;
    if (a->fwhm_ev != b->fwhm_ev)
        return a->fwhm_ev < b->fwhm_ev ? -1 : 1;
    return (a->name > b->name) - (a->name < b->name);
}

/* The least of many wins by chance more easily, so each rival shares the chance of a miss (Bonferroni). */
static bool is_tied(const ka_contender *least, const ka_contender *rival, size_t rivals)
{
    double lead = (rival->fwhm_ev - least->fwhm_ev) / hypot(rival->error_ev, least->error_ev);
    return lead < LEAST_LEAD || chance_above(lead) > MISSED / (double)rivals;
}

/* With flat priors. */
static double confidence(const ka_contender *sorted, size_t count)
{
    double sum = 0, weights = 0;
    for (int point = 0; point < POINTS; point++) {
        double sigmas = REACH * (2.0 * point / (POINTS - 1) - 1), weight = exp(-sigmas * sigmas / 2);
        double true_ev = sorted->fwhm_ev + sigmas * sorted->error_ev;
        weights += weight;
        for (size_t i = 1; i < count && weight > 1e-9; i++) {
            double below = (true_ev - sorted[i].fwhm_ev) / sorted[i].error_ev;
            weight *= below > -REACH ? chance_above(below) : 1;
        }
        sum += weight;
    }
    return sum / weights;
}

/* Those that are tied scatter about their mean by their errors, and by any true differences. Only the latter
 * share of the least's lead will show again (empirical Bayes). */
static double expected(const ka_contender *tied, size_t count)
{
    double weights = 0, mean_ev = 0, chi_squared = 0;
    for (size_t i = 0; i < count; i++) {
        weights += 1 / (tied[i].error_ev * tied[i].error_ev);
        mean_ev += tied[i].fwhm_ev / (tied[i].error_ev * tied[i].error_ev);
    }
    mean_ev /= weights;
    for (size_t i = 0; i < count; i++)
        chi_squared += pow((tied[i].fwhm_ev - mean_ev) / tied[i].error_ev, 2);
    double true_share = chi_squared > (double)count - 1 ? 1 - ((double)count - 1) / chi_squared : 0;
    return mean_ev + true_share * (tied->fwhm_ev - mean_ev);
}

ka_ranking ka_rank(ka_contender *contenders, size_t count)
{
    qsort(contenders, count, sizeof *contenders, by_width);
    ka_ranking ranking = {.confidence = confidence(contenders, count)};
    for (size_t i = 1; i < count; i++) {
        if (!is_tied(contenders, &contenders[i], count - 1))
            continue;
        ka_contender rival = contenders[i];
        contenders[i] = contenders[++ranking.tied];
        contenders[ranking.tied] = rival;
    }
    qsort(contenders + 1 + ranking.tied, count - 1 - ranking.tied, sizeof *contenders, by_width);
    ranking.expected_ev = expected(contenders, 1 + ranking.tied);
    return ranking;
}
