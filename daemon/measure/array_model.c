/* Likelihoods are summed, not histograms: a sum of unequal Gaussians has wings of its own. */
#include "measure/array_model.h"

#include "measure/joint_fit.h"
#include "measure/quantile.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    FEWEST_TO_SPLIT = 6, /* channels */
    SPLIT_ROUNDS = 5,
    CELLS = 64 /* of the summed residuals */
};

/* The channels' scores must scatter by this many standard deviations more than chance for two designs to be
 * tried, and those must lower the deviance by this much. */
#define SCATTER_SIGMAS 4.0
#define SPLIT_EVIDENCE 24.0
/* Pixels of one design differ by at least this part of a term's size or length, and in curvature by this many
 * slope errors. */
#define LEAST_SPREAD 0.05
#define CURVATURE_SPREAD 0.4
/* With fewer equal channels' worth than this, there is only the channel's own word. */
#define SEVERAL_CHANNELS 1.5
/* The summed residuals reject the model at this many standard deviations, if they also cost this much
 * chi-squared for each photon. A cell must expect this many counts. */
#define MISFIT_SIGMAS 5.0
#define MISFIT_PER_PHOTON 1e-3
#define LEAST_EXPECTED 10.0

typedef struct {
    ka_base_model base;
    ka_model_channel channels[KA_MAX_MODEL_CHANNELS];
    ka_joint_fit whole, parts[KA_MAX_DESIGNS];
} workspace;

bool ka_model_channel_of(const ka_fit_setup *setup, const ka_conditions *conditions, const double *counts,
                         ka_model_channel *channel)
{
    *channel = (ka_model_channel){ka_setup_histogram(setup, conditions, counts), conditions->slope_error};
    double total = 0;
    for (size_t bin = 0; bin < channel->histogram.bins; bin++)
        total += counts[bin];
    return setup->spec.auto_model && !isnan(conditions->slope_error) && !conditions->hint_explains_fit &&
           total > 0 && total >= setup->spec.options.min_counts;
}

/* Begin with the channels that show a line, and with the terms of the model before. */
static void start(workspace *work, const ka_fit_setup *setup, const ka_model_channel *channels, size_t count)
{
    ka_joint_fit *joint = &work->whole;
    double widths_ev[KA_MAX_MODEL_CHANNELS];
    for (size_t i = 0; i < count && joint->count < KA_MAX_MODEL_CHANNELS; i++) {
        ka_joint_member *member = &joint->members[joint->count];
        ka_line_model_fit(joint->fitter, &work->base.model, &channels[i].histogram, NULL, &member->fit);
        if (!ka_result_has_fit(&member->fit.summary))
            continue;
        member->weight = 1;
        widths_ev[joint->count] = member->fit.value[KA_FWHM];
        work->channels[joint->count++] = channels[i];
    }
    joint->fwhm_ev = ka_median(widths_ev, joint->count);
    const ka_design *before = setup->array.designs;
    joint->value[KA_SCALE] = work->base.open_scale ? before->priors[KA_SCALE].value : 0;
    joint->terms = before->terms & work->base.open;
    for (int term = 0; term < KA_MODEL_TERMS; term++) {
        int p = ka_term_size(term);
        bool had = joint->terms >> term & 1;
        joint->value[p] = had ? before->priors[p].value : 0;
        if (ka_term_is_tail(term))
            joint->value[p + 1] = had ? before->priors[p + 1].value
                                      : ka_trial_length_ev(&work->base.model, term, joint->fwhm_ev);
    }
}

/* The variance of a parameter from channel to channel, by DerSimonian and Laird's moments. `*sigmas` is how
 * surely it is above 0. */
static double scatter_of(const ka_joint_fit *joint, int p, double *sigmas)
{
    double squares = 0, channels = 0, information = 0, pull = 0;
    for (const ka_joint_member *member = joint->members; member < joint->members + joint->count; member++) {
        double alpha = member->score.alpha[p][p], beta = member->score.beta[p];
        if (!(alpha > 0))
            continue;
        squares += member->weight * beta * beta / alpha;
        channels += member->weight;
        information += member->weight * alpha;
        pull += member->weight * beta;
    }
    double excess = channels > 1 ? squares - pull * pull / information - (channels - 1) : 0;
    *sigmas = excess > 0 ? excess / sqrt(2 * (channels - 1)) : 0;
    return excess > 0 ? excess / information : 0;
}

static ka_design design_of(const ka_joint_fit *joint)
{
    double channels = 0, squares = 0, step, sigmas;
    for (const ka_joint_member *member = joint->members; member < joint->members + joint->count; member++) {
        channels += member->weight;
        squares += member->weight * member->fit.summary.counts * member->fit.summary.counts;
    }
    /* A channel's own photons are in its fit, and must not narrow its prior too. */
    double equals = joint->photons * joint->photons / squares;
    double others = equals > SEVERAL_CHANNELS ? equals / (equals - 1) : INFINITY;
    ka_design design = {.share = channels / (double)joint->count, .terms = joint->terms};
    unsigned fitted = ka_joint_parameters(joint);
    for (int p = KA_SCALE; p < KA_N; p++) {
        if (!(fitted >> p & 1))
            continue;
        double variance = others * ka_score_variance(&joint->score, p, fitted, &step);
        double spread = p == KA_SCALE ? CURVATURE_SPREAD : LEAST_SPREAD * joint->value[p];
        if (p != KA_SCALE && ka_parameters[p].kind != KA_IS_LENGTH)
            variance += scatter_of(joint, p, &sigmas);
        design.priors[p] = (ka_prior){joint->value[p], sqrt(variance + spread * spread)};
    }
    bool calibrated = false; /* energies have no scale to bend */
    for (size_t i = 0; i < joint->count; i++)
        calibrated |= joint->channels[i].slope_error > 0;
    if (!(design.priors[KA_SCALE].width < INFINITY) || !joint->base->open_scale || !calibrated)
        design.priors[KA_SCALE] = (ka_prior){0, 1};
    return design;
}

/* Give each channel its chances of the two designs. Returns the mixture's deviance. */
static double share_out(ka_joint_fit parts[2], double *second_share)
{
    double deviance = 0, sum = 0, count = (double)parts->count;
    for (size_t i = 0; i < parts->count; i++) {
        double first = parts[0].members[i].fit.summary.deviance - 2 * log(1 - *second_share);
        double second = parts[1].members[i].fit.summary.deviance - 2 * log(*second_share);
        double chance = 1 / (1 + exp(fmin((second - first) / 2, SPLIT_EVIDENCE)));
        parts[0].members[i].weight = 1 - chance;
        parts[1].members[i].weight = chance;
        deviance += fmin(first, second) + 2 * log(fmax(chance, 1 - chance));
        sum += chance;
    }
    *second_share = (sum + 0.5) / (count + 1);
    for (int part = 0; part < 2; part++) {
        ka_joint_sum(&parts[part]);
        deviance += parts[part].value[KA_SCALE] * parts[part].value[KA_SCALE] / 2;
    }
    return deviance;
}

/* Try two designs that differ in the tail that scatters most, by expectation and maximisation. */
static bool split(workspace *work, bool was_split, unsigned kept)
{
    const ka_joint_fit *whole = &work->whole;
    double leniency = was_split ? 2 : 1, most = SCATTER_SIGMAS / leniency, apart = 0, sigmas;
    int tail = -1;
    for (int term = 0; ka_term_is_tail(term) && whole->count >= FEWEST_TO_SPLIT; term++) {
        double variance = scatter_of(whole, ka_term_size(term), &sigmas);
        if (work->base.open >> term & 1 && sigmas > most) {
            most = sigmas;
            apart = sqrt(variance);
            tail = term;
        }
    }
    if (tail < 0)
        return false;
    for (int part = 0; part < 2; part++) {
        ka_joint_fit *joint = &work->parts[part];
        double *size = &joint->value[ka_term_size(tail)];
        *joint = *whole;
        joint->terms |= 1U << tail;
        *size = part ? *size + fmin(apart, (1 - *size) / 4) : fmax(*size - apart, 0);
        ka_joint_evaluate(joint);
    }
    double second_share = 0.5;
    for (int round = 0; round < SPLIT_ROUNDS; round++) {
        share_out(work->parts, &second_share);
        for (int part = 0; part < 2; part++)
            ka_joint_minimize(&work->parts[part], 1);
    }
    for (int part = 0; part < 2; part++) {
        share_out(work->parts, &second_share);
        ka_joint_choose_terms(&work->parts[part], kept);
    }
    double needed = (SPLIT_EVIDENCE + KA_LEAST_GAIN_PER_PHOTON * whole->photons) / leniency;
    return whole->cost - share_out(work->parts, &second_share) > needed;
}

/* Whether the residuals, lined up on each channel's peak, show a shape that no design has. */
static bool is_rejected(const ka_joint_fit *joints, size_t count, bool was_rejected)
{
    double seen[CELLS] = {0}, due[CELLS] = {0}, photons = 0, *expected = NULL;
    const ka_histogram *first = &joints->channels[0].histogram;
    double cell_ev = fmax(joints->fwhm_ev / 2, first->bin_width_ev * (double)first->bins / CELLS);
    for (size_t i = 0; i < joints->count; i++) {
        const ka_histogram *histogram = &joints->channels[i].histogram;
        const ka_joint_member *member = &joints[count > 1 && joints[1].members[i].weight > 0.5].members[i];
        free(expected);
        expected = malloc(histogram->bins * sizeof *expected);
        if (!expected ||
            !ka_line_fit_expected(joints->fitter, &joints->base->model, histogram, &member->fit, expected))
            continue;
        for (size_t bin = 0; bin < histogram->bins; bin++) {
            double offset_ev = histogram->low_ev + ((double)bin + 0.5) * histogram->bin_width_ev -
                               member->fit.value[KA_PEAK];
            size_t cell = (size_t)fmin(fmax(offset_ev / cell_ev + CELLS / 2.0, 0), CELLS - 1);
            seen[cell] += histogram->counts[bin];
            due[cell] += expected[bin];
        }
        photons += member->fit.summary.counts;
    }
    free(expected);
    double excess = 0, cells = 0;
    for (size_t cell = 0; cell < CELLS; cell++) {
        excess += due[cell] > LEAST_EXPECTED
                      ? (seen[cell] - due[cell]) * (seen[cell] - due[cell]) / due[cell] - 1
                      : 0;
        cells += due[cell] > LEAST_EXPECTED;
    }
    return excess >
           fmax(MISFIT_SIGMAS * sqrt(2 * cells), MISFIT_PER_PHOTON * photons) / (was_rejected ? 2 : 1);
}

void ka_array_model_learn(const ka_fit_setup *setup, ka_fitter *fitter, const ka_model_channel *channels,
                          size_t count, ka_array_model *learned)
{
    const ka_array_model before = setup->array;
    workspace *work = count ? calloc(1, sizeof *work) : NULL;
    if (work) {
        ka_base_model_init(&work->base, setup);
        work->base.model.method = KA_MLE;
        work->base.model.skip_interval = true;
        work->whole.base = &work->base;
        work->whole.fitter = fitter;
        work->whole.channels = work->channels;
        start(work, setup, channels, count);
    }
    *learned = (ka_array_model){0};
    if (work && work->whole.count) {
        unsigned kept = before.designs[0].terms | before.designs[1].terms;
        ka_joint_evaluate(&work->whole);
        ka_joint_choose_terms(&work->whole, kept);
        learned->design_count = split(work, before.design_count > 1, kept) ? 2 : 1;
        const ka_joint_fit *joints = learned->design_count > 1 ? work->parts : &work->whole;
        bool swapped = learned->design_count > 1 && design_of(&joints[1]).share > 0.5;
        for (size_t i = 0; i < learned->design_count; i++)
            learned->designs[i] = design_of(&joints[i ^ swapped]);
        memcpy((void *)learned->neighbours, (const void *)work->base.neighbours, sizeof learned->neighbours);
        learned->rejected =
            work->whole.count > 1 && is_rejected(joints, learned->design_count, before.rejected);
    }
    free(work);
}

bool ka_array_model_same_choice(const ka_array_model *a, const ka_array_model *b)
{
    const ka_design *x = a->designs, *y = b->designs;
    return (a->design_count > 1) == (b->design_count > 1) && a->rejected == b->rejected &&
           (x[0].terms | x[1].terms) == (y[0].terms | y[1].terms);
}

bool ka_array_model_same(const ka_array_model *a, const ka_array_model *b)
{
    bool same = a->design_count == b->design_count && a->rejected == b->rejected;
    for (size_t i = 0; same && i < a->design_count; i++) {
        const ka_design *x = &a->designs[i], *y = &b->designs[i];
        same = x->terms == y->terms && x->share == y->share;
        for (int p = 0; same && p < KA_N; p++)
            same = x->priors[p].value == y->priors[p].value && x->priors[p].width == y->priors[p].width;
    }
    return same;
}

void ka_array_model_describe(const ka_array_model *model, char *text, size_t size)
{
    FILE *out = fmemopen(text, size, "w");
    if (!out) {
        text[0] = '\0';
        return;
    }
    for (size_t i = 0; i == 0 || i < model->design_count; i++) {
        const ka_design *design = &model->designs[i];
        if (model->design_count > 1)
            fprintf(out, "%s%.0f%% of the channels: ", i ? "; " : "", 100 * design->share);
        fputs(design->terms ? "" : "the plain line", out);
        for (int term = 0; term < KA_MODEL_TERMS; term++) {
            const ka_prior *prior = &design->priors[ka_term_size(term)];
            if (!(design->terms >> term & 1))
                continue;
            fputs(design->terms & ((1U << term) - 1) ? ", " : "", out);
            if (ka_term_is_tail(term))
                fprintf(out, "a %s tail of %.0f%% over %.3g eV", term == KA_TERM_TAIL ? "low" : "high",
                        100 * prior[0].value, prior[1].value);
            else
                fprintf(out, "%s beside the line", model->neighbours[term - KA_TERM_NEIGHBOUR]->name);
        }
    }
    fputs(model->rejected ? "; the array as a whole rejects it" : "", out);
    fclose(out);
    text[size - 1] = '\0';
}
