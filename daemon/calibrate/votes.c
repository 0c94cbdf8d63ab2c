/* What an array's channels together say of the followed line's element. Some share of them may really see a
 * lighter or a heavier one; their votes give the likelihood of each share. */
#include "calibrate/votes.h"

#include <math.h>

/* Most arrays are all under the followed source, a few all under another, and fewer still are mixed. That
 * makes the odds of the followed element, for one channel, about the 20 to 1 of candidates.c. */
static const double SHARES[KA_POLL_SHARES] = {0, 0.03, 0.1, 0.3, 0.7, 1};
static const double CHANCES[KA_POLL_SHARES] = {0.93, 0.01, 0.01, 0.005, 0.005, 0.04};

/* However sure the array, one channel in a thousand may differ. Against the followed line it may say more. */
#define MOST_FOR 4.0
#define MOST_AGAINST 12.0

/* A detector's flaws make all of its channels lean the same way, and among weak votes that looks like a mixed
 * array. So only what a vote says against the followed element beyond this is evidence of a mixture. */
#define LEANING 2.0
/* Bends from 0, a power law, to that of a tanh response are possible, the smaller the likelier. Pixels of one
 * array differ by about this much. While the bend is being found, a channel has this chance of seeing another
 * element. */
#define BEND_STEP 0.225
#define BEND_SPREAD 0.2
#define STRANGERS 0.1

bool ka_vote_is_decisive(ka_element_vote vote)
{
    return fmin(vote.over_lighter, vote.over_heavier) >= KA_MOST_VOTE;
}

static double log_likelihood(double vote, double share)
{
    if (vote < 0 && share < 1)
        vote = fmin(vote + LEANING, 0);
    return vote == 0 ? 0 : log(1 - share + share * exp(-vote));
}

static void add_bend(ka_element_poll *poll, ka_element_vote vote, int times)
{
    double own[KA_POLL_BENDS], most = -INFINITY;
    for (int i = 0; i < KA_POLL_BENDS; i++) {
        own[i] = BEND_STEP * i * (vote.bend_pull - BEND_STEP * i * vote.bend_weight / 2);
        most = fmax(most, own[i]);
    }
    double stranger = STRANGERS * exp(-fmin(vote.over_lighter, vote.over_heavier));
    for (int i = 0; i < KA_POLL_BENDS; i++)
        poll->bends[i] += times * log(exp(own[i] - most) + stranger);
}

ka_estimate ka_poll_bend(const ka_element_poll *poll)
{
    double most = -INFINITY, total = 0, sum = 0, squares = 0;
    for (int i = 0; i < KA_POLL_BENDS; i++)
        most = fmax(most, poll->bends[i]);
    for (int i = 0; i < KA_POLL_BENDS; i++) {
        double weight = (KA_POLL_BENDS - i) * exp(poll->bends[i] - most), bend = BEND_STEP * i;
        total += weight;
        sum += weight * bend;
        squares += weight * bend * bend;
    }
    return (ka_estimate){sum / total,
                         squares / total - sum * sum / (total * total) + BEND_SPREAD * BEND_SPREAD};
}

void ka_poll_add(ka_element_poll *poll, ka_element_vote vote, int times)
{
    if (vote.bend_weight > 0)
        add_bend(poll, vote, times);
    for (int i = 1; i < KA_POLL_SHARES; i++) {
        poll->log_likelihood[KA_LIGHTER][i] += times * log_likelihood(vote.over_lighter, SHARES[i]);
        poll->log_likelihood[KA_HEAVIER][i] += times * log_likelihood(vote.over_heavier, SHARES[i]);
    }
}

/* The log odds that one more channel sees the other element, and the chance that none does. */
static double odds_of_other(const double log_likelihoods[KA_POLL_SHARES], double *pure)
{
    double most = 0, other = 0, followed = 0, weights[KA_POLL_SHARES];
    for (int i = 0; i < KA_POLL_SHARES; i++)
        most = fmax(most, log_likelihoods[i]);
    for (int i = 0; i < KA_POLL_SHARES; i++) {
        weights[i] = CHANCES[i] * exp(log_likelihoods[i] - most);
        other += weights[i] * SHARES[i];
        followed += weights[i] * (1 - SHARES[i]);
    }
    *pure = weights[0] / (other + followed);
    return log(other) - log(followed);
}

ka_poll_verdict ka_poll_verdict_on(const ka_element_poll *poll, int side)
{
    double pure, before = odds_of_other((const double[KA_POLL_SHARES]){0}, &pure);
    double support = before - odds_of_other(poll->log_likelihood[side], &pure);
    return (ka_poll_verdict){fmax(fmin(support, MOST_FOR), -MOST_AGAINST), pure < 0.5};
}

bool ka_calibration_is_assumed(const ka_calibration *calibration)
{
    return calibration->state == KA_CALIBRATION_LEARNED && calibration->evidence != 0 &&
           calibration->evidence < KA_SURE;
}

ka_element_consensus ka_poll_consensus(const ka_element_poll *poll)
{
    ka_poll_verdict lighter = ka_poll_verdict_on(poll, KA_LIGHTER),
                    heavier = ka_poll_verdict_on(poll, KA_HEAVIER);
    if (lighter.contested || heavier.contested)
        return KA_POLL_CONTESTED;
    return fmin(lighter.support, heavier.support) > MOST_FOR / 2 ? KA_POLL_SURE : KA_POLL_UNDECIDED;
}

bool ka_poll_could_sway(ka_element_consensus consensus, const ka_calibration *calibration)
{
    ka_element_vote vote = calibration->vote;
    bool voted = vote.over_lighter != 0 || vote.over_heavier != 0;
    if (calibration->state == KA_CALIBRATION_LEARNED)
        return consensus == KA_POLL_CONTESTED
                   ? !ka_vote_is_decisive(vote)
                   : consensus == KA_POLL_SURE && ka_calibration_is_assumed(calibration);
    return calibration->state == KA_CALIBRATION_NONE && voted;
}
