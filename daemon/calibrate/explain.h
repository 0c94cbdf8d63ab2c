/* Explanations of a whole spectrum, from its peaks' places and strengths alone. Each says which peak is which
 * line, on one smooth scale. Scores are log-likelihood ratios, with the families' prior odds, against a
 * spectrum of unknown lines. */
#ifndef KA_EXPLAIN_H
#define KA_EXPLAIN_H

#include "calibrate/calibration.h"
#include "calibrate/catalogue.h"
#include "calibrate/curve.h"
#include "calibrate/peaks.h"

enum { KA_MAX_CANDIDATES = KA_MAX_FAMILIES + KA_MAX_EXPECTED + 1, KA_MAX_EXPLANATIONS = 256 };

/* Saying that a line is present makes it 20 times likelier than the followed one is by default. */
#define KA_EXPECTED_LEAD 3.0

/* A family as this search sees it: the user's word changes its odds. */
typedef struct {
    const ka_family *family;
    double log_odds;
    bool expected;
} ka_candidate;

typedef struct {
    ka_candidate candidates[KA_MAX_CANDIDATES]; /* in rising order of energy */
    size_t count;
    int followed,
        followed_member; /* the candidate with the followed line, and which of its members that is */
    ka_family own[KA_MAX_EXPECTED + 1]; /* the user's lines that the catalogue lacks */
    ka_line own_lines[KA_MAX_EXPECTED];
    size_t own_count;
} ka_candidates;

void ka_list_candidates(ka_candidates *list, const ka_learn_options *options);

enum { KA_STRAY = -1 };

typedef struct {
    int16_t candidate; /* or KA_STRAY */
    int16_t member;
    float merit; /* on a first member: its family's score, but for the places of its peaks */
} ka_label;

typedef struct {
    double score;
    int seed;          /* the candidate from which it grew */
    int followed_peak; /* that of the followed family's first member, or KA_STRAY */
    int families;
    ka_label labels[KA_MAX_PEAKS];
    ka_curve curve;
} ka_explanation;

typedef struct {
    ka_explanation found[KA_MAX_EXPLANATIONS]; /* the best first */
    size_t count;
    ka_explanation beams[2][4 * KA_MAX_EXPLANATIONS]; /* working memory */
} ka_explanations;

/* Find the best explanation, and its nearest rivals. */
void ka_explain(const ka_peaks *peaks, const ka_candidates *list, ka_explanations *explanations);

/* How much better an explanation is for having the family whose first member is this peak. */
double ka_family_evidence(const ka_peaks *peaks, const ka_candidates *list, const ka_explanation *explanation,
                          int peak);

#endif
