#include "kalpha.h"

#include <math.h>

const char *ka_method_name(ka_method method)
{
    static const char *const names[KA_METHOD_COUNT] = {"mle",     "iterative", "neyman",
                                                       "pearson", "mighell",   "gauss-mle"};
    return (unsigned)method < KA_METHOD_COUNT ? names[method] : "unknown";
}

const char *ka_status_name(ka_status status)
{
    static const char *const names[KA_STATUS_COUNT] = {"ok",      "poor_fit",     "too_few_counts",
                                                       "no_line", "uncalibrated", "not_converged"};
    return (unsigned)status < KA_STATUS_COUNT ? names[status] : "unknown";
}

void ka_result_clear(ka_result *result, ka_status status, double counts)
{
    result->status = status;
    result->hint = NULL;
    result->counts = counts;
    result->fwhm_lo_ev = result->fwhm_hi_ev = result->cost = result->deviance = result->p_value = NAN;
    result->dof = result->iterations = 0;
    for (size_t i = 0; i < KA_PARAMETER_COUNT; i++) {
        result->value[i] = result->error[i] = NAN;
        for (size_t j = 0; j < KA_PARAMETER_COUNT; j++)
            result->covariance[i][j] = NAN;
    }
}
