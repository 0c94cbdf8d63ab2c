/* The working memory of fits: fitters, models and room for results. */
#include "fitter.h"

#include <stdlib.h>
#include <string.h>

const ka_kernel *ka_kernel_at(size_t index)
{
#ifdef KA_HAVE_AVX
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && index-- == 0)
        return &ka_kernel_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && index-- == 0)
        return &ka_kernel_avx2;
#endif
    return index == 0 ? &ka_kernel_portable : NULL;
}

const ka_dot_kernel *ka_dots(void)
{
    return ka_kernel_at(0)->dots;
}

/* Arrays are packed for the histogram in hand, so that a large fitter makes as good use of the cache as a
 * small one. Returns the number of doubles used; with no memory yet, it only counts them. */
static size_t lay_out(ka_fitter *fitter, size_t bins)
{
    ka_arrays *a = &fitter->arrays;
    double **arrays[] = {&a->counts,
                         &a->inside,
                         &a->cumulative,
                         &a->density,
                         &a->slope,
                         &a->expected,
                         &a->pull,
                         &a->weight,
                         &fitter->running_total,
                         &a->carried[0],
                         &a->carried_moment[0],
                         &a->carried[1],
                         &a->carried_moment[1],
                         &a->target,
                         &a->fixed_weight,
                         &fitter->trial_odds,
                         &fitter->trial_counts};
    size_t named = sizeof arrays / sizeof *arrays, count = named + KA_N;
    size_t stride = (bins + 7) / 8 * 8 + 2 * (size_t)KA_PADDING;
    for (size_t i = 0; fitter->memory && i < count; i++)
        *(i < named ? arrays[i] : &a->derivative[i - named]) = fitter->memory + i * stride + KA_PADDING;
    return count * stride;
}

void ka_fitter_set_bins(ka_fitter *fitter, size_t bins)
{
    if (bins == fitter->arrays.bins)
        return;
    memset(fitter->memory, 0, lay_out(fitter, bins) * sizeof(double));
    fitter->arrays.bins = bins;
    for (size_t i = 0; i < bins; i++)
        fitter->arrays.inside[i] = 1;
}

ka_fitter *ka_fitter_new(size_t max_bins)
{
    ka_fitter *fitter = max_bins <= KA_MAX_BINS ? calloc(1, sizeof *fitter) : NULL;
    if (!fitter)
        return NULL;
    fitter->memory = aligned_alloc(64, lay_out(fitter, max_bins) * sizeof(double));
    if (!fitter->memory) {
        free(fitter);
        return NULL;
    }
    fitter->kernel = ka_kernel_at(0);
    fitter->max_bins = max_bins;
    ka_deviance_table_fill(&fitter->deviance_table);
    return fitter;
}

void ka_fitter_destroy(ka_fitter *fitter)
{
    if (fitter)
        free(fitter->memory);
    free(fitter);
}

const char *ka_fitter_kernel(const ka_fitter *fitter)
{
    return fitter->kernel->name;
}

bool ka_fitter_use_kernel(ka_fitter *fitter, const char *name)
{
    for (size_t i = 0; ka_kernel_at(i); i++) {
        if (strcmp(ka_kernel_at(i)->name, name) == 0) {
            fitter->kernel = ka_kernel_at(i);
            return true;
        }
    }
    return false;
}

ka_line_model *ka_line_model_new(const ka_shape *shape, const ka_fit_options *options)
{
    ka_line_model *model = malloc(sizeof *model);
    if (model)
        ka_line_model_init(model, shape, options);
    return model;
}

void ka_line_model_destroy(ka_line_model *model)
{
    free(model);
}

ka_line_fit *ka_line_fit_new(void)
{
    ka_line_fit *fit = malloc(sizeof *fit);
    if (fit)
        ka_line_fit_clear(fit, KA_TOO_FEW_COUNTS, 0);
    return fit;
}

void ka_line_fit_destroy(ka_line_fit *fit)
{
    free(fit);
}
