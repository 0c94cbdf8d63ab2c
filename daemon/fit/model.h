/* The inside of the model and of its fit, which kalpha.h leaves opaque so that they can grow. Kalpha's own
 * programs link this code statically, and keep both as plain values. */
#ifndef KA_MODEL_H
#define KA_MODEL_H

#include "kalpha.h"

enum { KA_MAX_NEIGHBOURS = 2, KA_N = KA_NEIGHBOUR_RATIO + KA_MAX_NEIGHBOURS };

/* Decides a parameter's limits. */
typedef enum {
    KA_IS_WIDTH,
    KA_IS_POSITION,
    KA_IS_AMOUNT,
    KA_IS_SLOPE,
    KA_IS_SCALE,
    KA_IS_FRACTION,
    KA_IS_LENGTH /* of the tail whose fraction is the parameter before it */
} ka_parameter_kind;

typedef struct {
    const char *name;
    ka_parameter_kind kind;
    double neutral; /* its value while it is outside the model */
} ka_parameter_row;

extern const ka_parameter_row ka_parameters[KA_N];

/* A width of 0 holds a parameter at `value`, INFINITY leaves it free, and any other is a Gaussian prior. */
typedef struct {
    double value, width;
} ka_prior;

struct ka_line_model {
    const ka_shape *shape; /* NULL for a background alone */
    const ka_shape *neighbours[KA_MAX_NEIGHBOURS];
    ka_prior priors[KA_N];
    ka_method method;
    double min_counts;
    bool skip_interval;
};

struct ka_line_fit {
    ka_result summary;
    double value[KA_N], error[KA_N], covariance[KA_N][KA_N];
};

/* `options` may be NULL. */
void ka_line_model_init(ka_line_model *model, const ka_shape *shape, const ka_fit_options *options);

/* A fit that has a status and counts, and nothing else. */
void ka_line_fit_clear(ka_line_fit *fit, ka_status status, double counts);

/* Write the expected counts for these values, as ka_model does. */
bool ka_line_model_expect(ka_fitter *fitter, const ka_line_model *model, const ka_histogram *histogram,
                          const double value[KA_N], double *expected);

/* The deviance near a point is its value there - 2 beta . step + step . alpha . step. */
typedef struct {
    double beta[KA_N];
    double alpha[KA_N][KA_N];
} ka_normal_equations;

/* What the counts alone say of the parameters in the bit set `wanted`, at `value`, while the model's other
 * free parameters adjust. Indexed by parameter. Returns false if the values are impossible. */
bool ka_line_model_score(ka_fitter *fitter, const ka_line_model *model, const ka_histogram *histogram,
                         const double value[KA_N], unsigned wanted, ka_normal_equations *score);

/* The hints on which a caller who knows more may act. */
extern const char KA_HINT_LOW_TAIL[], KA_HINT_HIGH_TAIL[], KA_HINT_TOO_WIDE[];

#endif
