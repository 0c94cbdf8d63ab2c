#include "clients/cli/study/studies.h"

#include <errno.h>
#include <math.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { FIGURE1, FIGURE2, FIGURE3, CHECKS, PLAN, PARTS };

static const char *const PART_NAMES[PARTS] = {"figure1", "figure2", "figure3", "checks", "plan"};

/* Called before the simulations, so that a wrong path fails at once. */
static bool make_folder(const char *path, ka_error *error)
{
    ka_buffer part = {0};
    for (const char *at = path; *at; at++) {
        ka_buffer_add(&part, at, 1);
        if ((at[1] == '/' || at[1] == '\0') && mkdir(part.data, 0777) != 0 && errno != EEXIST)
            break;
    }
    int cause = errno;
    ka_buffer_free(&part);
    struct stat status;
    if (stat(path, &status) != 0)
        return ka_fail(error, "--out %.300s: %s", path, strerror(*path ? cause : ENOENT));
    if (!S_ISDIR(status.st_mode))
        return ka_fail(error, "--out %.300s: not a folder", path);
    return access(path, W_OK) == 0 || ka_fail(error, "--out %.300s: %s", path, strerror(errno));
}

static bool choose_parts(char **names, int count, bool planning, bool wanted[PARTS], ka_error *error)
{
    for (int part = 0; part < PARTS; part++)
        wanted[part] = count == 0 && (planning ? part == PLAN : part <= FIGURE3);
    for (int i = 0; i < count; i++) {
        int part = 0;
        while (part < PARTS && strcmp(names[i], PART_NAMES[part]) != 0)
            part++;
        if (part == PARTS)
            return ka_fail(error, "\"%.60s\" is none of figure1, figure2, figure3, checks, plan", names[i]);
        wanted[part] = true;
    }
    return wanted[PLAN] || !planning ||
           ka_fail(error, "the options for the spectrum and the fit go with plan only");
}

static bool check_plan(ka_plan *plan, const ka_fit_spec *spec, ka_error *error)
{
    const ka_fit_options *options = &spec->options;
    ka_histogram bins;
    if (plan->fwhm_ev == 0 || plan->error_ev == 0)
        return ka_fail(error, "plan needs --fwhm and --error, such as --fwhm 2.5 --error 0.1");
    if (options->held[KA_FWHM] || options->held[KA_SIGNAL])
        return ka_fail(error, "plan cannot hold fwhm_ev or signal");
    if (plan->tail_fraction > 0 && plan->tail_tau_ev == 0)
        return ka_fail(error, "--tail-fraction needs --tail-tau");
    if (plan->tail_fraction == 0 && (options->tail || plan->tail_tau_ev > 0))
        return ka_fail(error, "give the true tail with --tail-fraction and --tail-tau");
    return ka_fit_spec_bins(spec, &bins, error);
}

static int run(int argc, char **argv)
{
    long cores = sysconf(_SC_NPROCESSORS_ONLN);
    ka_study study = {.seed = 1,
                      .threads = (uint64_t)fmin(fmax((double)cores, 1), KA_MAX_STUDY_THREADS),
                      .folder = "study"};
    ka_plan plan = {0};
    ka_setting_flags settings = ka_setting_flags_default();
    ka_format format = KA_TABLE;
    const ka_flag flags[] = {
        KA_FLAG("out", "DIR", ka_read_text, &study.folder, "the folder for the figures' CSV and SVG files"),
        KA_COUNT("fits", "N", &study.fits, 1, 1e6, "fits for each point, in place of the paper's numbers"),
        KA_COUNT("seed", "N", &study.seed, 0, 9e15, "the same seed gives the same output"),
        KA_COUNT("threads", "N", &study.threads, 1, KA_MAX_STUDY_THREADS, "threads to simulate on"),
        KA_FORMAT_FLAGS(&format),
        KA_NUMBER("fwhm", "EV", &plan.fwhm_ev, 1e-6, 1e9, "plan: the resolution that you expect"),
        KA_NUMBER("error", "EV", &plan.error_ev, 1e-6, 1e9, "plan: the standard error that you want on it"),
        KA_NUMBER("background", "RATIO", &plan.background, 0, 1000,
                  "plan: background counts in range for each photon of the line"),
        KA_NUMBER("tail-fraction", "SHARE", &plan.tail_fraction, 0, 1,
                  "plan: the share of photons in the tail"),
        KA_NUMBER("tail-tau", "EV", &plan.tail_tau_ev, 1e-6, 1e9, "plan: the tail's length"),
        KA_NUMBER("rate", "HZ", &plan.rate_hz, 1e-9, 1e9,
                  "plan: the line's photons each second, to get a time"),
        KA_FIT_FLAGS(&settings),
        KA_END_FLAGS};
    int first = ka_parse_flags(argc, argv, flags);
    bool planning = settings.given.count > 0 || plan.fwhm_ev + plan.error_ev + plan.background +
                                                        plan.tail_fraction + plan.tail_tau_ev + plan.rate_hz >
                                                    0;
    bool wanted[PARTS];
    ka_error error;
    if (!choose_parts(argv + first, argc - first, planning, wanted, &error) ||
        (wanted[PLAN] && !check_plan(&plan, &settings.values.fit, &error)))
        return ka_wrong_usage("%s", error.message);
    if (format != KA_TABLE && !wanted[CHECKS] && !wanted[PLAN])
        return ka_wrong_usage(
            "--json and --csv go with checks and plan; the figures are always written as CSV and SVG");

    bool (*const figures[])(ka_study *, ka_error *) = {ka_study_figure1, ka_study_figure2, ka_study_figure3};
    for (int part = FIGURE1; part <= FIGURE3; part++) {
        if (wanted[part] && !(make_folder(study.folder, &error) && figures[part](&study, &error)))
            return ka_failure("%s", error.message);
    }
    if (wanted[CHECKS])
        ka_study_checks(&study, format);
    if (wanted[PLAN] && !ka_study_plan(&study, &plan, &settings.values.fit, format, &error))
        return ka_failure("%s", error.message);
    return KA_EXIT_OK;
}

const ka_command ka_command_study = {"study", "[figure1|figure2|figure3|checks|plan]...",
                                     "simulate the paper's figures, check the fit, or plan a run", run};
