#include "measure/joint_fit.h"

#include "linear.h"

#include <math.h>
#include <string.h>

enum { MOST_STEPS = 12, MOST_HALVINGS = 3 };

/* The fall in deviance that a new term must bring: chance gives it to about one array in 3,000. */
#define TERM_EVIDENCE 14.0
/* A score test with a trial length finds at least this part of the true fall. */
#define SCORE_SHARE 0.4
/* The fit has converged when a step would gain less than this, which is a small part of a standard error. */
#define TOLERANCE 0.2
/* A tail shorter than this part of a trial length would only be a shifted, wider Gaussian. */
static const double SHORTEST[] = {0.25, 0.5};
#define MOST_FRACTION 0.49
/* Curvature explains no more than this many slope errors. */
#define MOST_CURVATURE 6.0
/* What a channel adds to the cost where it has no fit. */
#define FAILURE_COST 25.0

unsigned ka_joint_parameters(const ka_joint_fit *joint)
{
    return ka_term_parameters(joint->terms, true) | (unsigned)joint->base->open_scale << KA_SCALE;
}

static void evaluate_member(ka_joint_fit *joint, const ka_model_channel *channel, ka_joint_member *member)
{
    const ka_base_model *base = joint->base;
    ka_line_model model = base->model;
    unsigned shared = ka_term_parameters(base->open, true);
    unsigned wanted = ka_term_parameters(base->open, false) | ka_joint_parameters(joint);
    for (int p = 0; p < KA_N; p++)
        if (shared >> p & 1)
            model.priors[p].value = joint->value[p];
    if (base->open_scale)
        model.priors[KA_SCALE].value = 1 + channel->slope_error * joint->value[KA_SCALE];
    ka_line_fit fit;
    ka_line_model_fit(joint->fitter, &model, &channel->histogram, &member->fit, &fit);
    if (!ka_result_has_fit(&fit.summary) ||
        !ka_line_model_score(joint->fitter, &model, &channel->histogram, fit.value, wanted, &member->score)) {
        memset(&member->score, 0, sizeof member->score);
        member->fit.summary.deviance += FAILURE_COST;
        return;
    }
    member->fit = fit;
    member->score.beta[KA_SCALE] *= channel->slope_error;
    for (int p = 0; p < KA_N; p++) {
        member->score.alpha[KA_SCALE][p] *= channel->slope_error;
        member->score.alpha[p][KA_SCALE] *= channel->slope_error;
    }
}

void ka_joint_sum(ka_joint_fit *joint)
{
    /* The curvature's prior is one slope error about 0. */
    double curvature = joint->value[KA_SCALE];
    joint->score = (ka_normal_equations){.beta[KA_SCALE] = -curvature, .alpha[KA_SCALE][KA_SCALE] = 1};
    joint->cost = curvature * curvature;
    joint->photons = 0;
    for (const ka_joint_member *member = joint->members; member < joint->members + joint->count; member++) {
        joint->cost += member->weight * member->fit.summary.deviance;
        joint->photons += member->weight * member->fit.summary.counts;
        for (int p = KA_SCALE; p < KA_N; p++) {
            joint->score.beta[p] += member->weight * member->score.beta[p];
            for (int q = KA_SCALE; q < KA_N; q++)
                joint->score.alpha[p][q] += member->weight * member->score.alpha[p][q];
        }
    }
}

void ka_joint_evaluate(ka_joint_fit *joint)
{
    for (size_t i = 0; i < joint->count; i++)
        evaluate_member(joint, &joint->channels[i], &joint->members[i]);
    ka_joint_sum(joint);
}

/* How far each parameter may move in one step. A length may at most double or halve. */
static void find_room(const ka_joint_fit *joint, double low[KA_N], double high[KA_N])
{
    const ka_histogram *bins = &joint->channels[0].histogram;
    const double *value = joint->value;
    memset(low, 0, KA_N * sizeof *low);
    memset(high, 0, KA_N * sizeof *high);
    if (joint->base->open_scale) {
        low[KA_SCALE] = -MOST_CURVATURE - value[KA_SCALE];
        high[KA_SCALE] = MOST_CURVATURE - value[KA_SCALE];
    }
    for (int term = 0; term < KA_MODEL_TERMS; term++) {
        int p = ka_term_size(term);
        if (!(joint->terms >> term & 1))
            continue;
        low[p] = -value[p];
        high[p] = ka_term_is_tail(term) ? MOST_FRACTION - value[p] : INFINITY;
        if (!ka_term_is_tail(term) || value[p] == 0)
            continue;
        double shortest = SHORTEST[term] * ka_trial_length_ev(&joint->base->model, term, joint->fwhm_ev);
        double longest = bins->bin_width_ev * (double)bins->bins;
        low[p + 1] = fmin(0, fmax(value[p + 1] / 2, shortest) - value[p + 1]);
        high[p + 1] = fmax(0, fmin(2 * value[p + 1], longest) - value[p + 1]);
    }
}

void ka_joint_minimize(ka_joint_fit *joint, int steps)
{
    while (steps-- > 0) {
        double low[KA_N], high[KA_N], step[KA_N], from[KA_N], before = joint->cost;
        find_room(joint, low, high);
        if (!(ka_bounded_step(&joint->score, KA_N, low, high, 0, step) > TOLERANCE))
            return;
        memcpy(from, joint->value, sizeof from);
        for (int halvings = 0;
             halvings == 0 || (joint->cost > before + TOLERANCE && halvings <= MOST_HALVINGS); halvings++) {
            for (int p = 0; p < KA_N; p++)
                joint->value[p] = from[p] + ldexp(step[p], -halvings);
            ka_joint_evaluate(joint);
        }
        if (joint->cost > before - TOLERANCE)
            return;
    }
}

/* The fall in deviance that a term brings, or would bring, by the quadratic model. */
static double worth(const ka_joint_fit *joint, int term)
{
    int p = ka_term_size(term);
    unsigned others = ka_joint_parameters(joint) & ~ka_term_parameters(1U << term, true);
    double step, variance = ka_score_variance(&joint->score, p, others, &step);
    double size = fmax(0, joint->value[p] + step);
    return size * size / variance;
}

static double needed(const ka_joint_fit *joint, bool kept)
{
    return (TERM_EVIDENCE + KA_LEAST_GAIN_PER_PHOTON * joint->photons) / (kept ? 2 : 1);
}

static void drop_term(ka_joint_fit *joint, int term)
{
    joint->terms &= ~(1U << term);
    joint->value[ka_term_size(term)] = 0;
    if (ka_term_is_tail(term))
        joint->value[ka_term_size(term) + 1] = ka_trial_length_ev(&joint->base->model, term, joint->fwhm_ev);
    ka_joint_evaluate(joint);
    ka_joint_minimize(joint, MOST_STEPS);
}

/* Of a set of terms, the one whose worth, over what it needs, is the greatest (`sign` 1) or the least (-1),
 * if that is beyond `limit`; else -1. */
static int extreme_term(const ka_joint_fit *joint, unsigned terms, unsigned kept, double sign, double limit)
{
    int found = -1;
    for (int term = 0; term < KA_MODEL_TERMS; term++) {
        double ratio = terms >> term & 1 ? worth(joint, term) / needed(joint, kept >> term & 1) : NAN;
        if (sign * ratio > sign * limit) {
            limit = ratio;
            found = term;
        }
    }
    return found;
}

void ka_joint_choose_terms(ka_joint_fit *joint, unsigned kept)
{
    ka_joint_minimize(joint, MOST_STEPS);
    unsigned untried = joint->base->open & ~joint->terms;
    for (int term; (term = extreme_term(joint, untried, kept, 1, SCORE_SHARE)) >= 0;) {
        double before = joint->cost;
        untried &= ~(1U << term);
        joint->terms |= 1U << term;
        ka_joint_minimize(joint, MOST_STEPS);
        if (before - joint->cost < needed(joint, kept >> term & 1))
            drop_term(joint, term);
    }
    /* A later term may have done an earlier one's work. */
    for (int term; (term = extreme_term(joint, joint->terms, ~0U, -1, 1)) >= 0;)
        drop_term(joint, term);
}
