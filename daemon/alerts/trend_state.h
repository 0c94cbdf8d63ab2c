/* What trend.c, which judges, shares with trend_score.c, which scores the photons. */
#ifndef KA_TREND_STATE_H
#define KA_TREND_STATE_H

#include "alerts/trend_verdict.h"
#include "kalpha.h"

enum { CELLS = 30, FIRST_BLOCK_COUNTS = 1000, BLOCK_COUNTS = 2000, CELL_COUNTS = 40 };

/* The step that the scores are best at finding. */
static const double WIDER = 1.4;

typedef struct {
    double counts, sum_ev2;
} tally;

struct ka_trend {
    size_t bins;
    int64_t last_end_ns;
    bool degraded;
    double evidence;
    tally calm; /* while degraded: the latest cells, for as long as together they look like the past */
    unsigned calm_cells; /* how many; while not degraded, the cells since it cleared */
    unsigned relapses;

    /* The model behind the scores. Its width is 0 until the first fit. */
    double width_ev2, peak_ev, background_per_ev; /* for one photon in the line */
    bool has_scores;
    double step_ev2, variance_ev4, shift_variance_ev2; /* of one photon's scores */

    tally past;
    tally doubtful; /* cells that grew old while the recent ones looked bad */
    tally open;
    double open_s;
    struct {
        float counts, mean_ev2;
    } cells[CELLS]; /* newest first */
    size_t cell_count;
    double spread_sum, spread_counts; /* squared scores, over what the model expects */
    double shift_sum_ev, shift_counts, shift_counts2;

    /* Fits, with the user's options, of blocks of slices. */
    double reference_sum_ev2, reference_counts, recent_ev;
    double block_counts;

    float scores[]; /* for the width, then for the peak; then the block's counts, as uint16_t */
};

/* What one call works with. */
typedef struct {
    ka_fitter *fitter;
    const ka_shape *shape;
    const ka_fit_options *options;
    const ka_histogram *slice;
} tools;

/* Add the slice, which has `counts`, to the open cell. Returns false if there is no past to compare it with.
 */
bool ka_trend_score_slice(ka_trend *t, const tools *with, double counts);

/* Fit the unfinished block, or else the slice: plainly, and as the user would see it. */
void ka_trend_fit_latest(ka_trend *t, const tools *with, ka_result *plain, ka_result *seen);

/* Move the model some `share` of the way to a fit. Its width is always that of the past. */
void ka_trend_follow_fit(ka_trend *t, const tools *with, const ka_result *fit, double share);

void ka_trend_empty_block(ka_trend *t);

#endif
