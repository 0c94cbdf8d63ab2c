#include "clients/cli/base/cli.h"
#include "clients/cli/sim/simulator.h"

#include <errno.h>
#include <math.h>
#include <string.h>

enum { FRAME_NS = 4000, UNSET = -1 };

static const double TICK_S = 0.01; /* events go out this long after their time at most */

typedef struct {
    ka_sim_options array;
    double seconds, speed, prefill_s, start_s;
    uint64_t subscribers;
    const char *bind, *truth;
    bool dastard, heights, no_projectors, time_division;
    bool group_triggers;
    double idle_s, slow_start_s;
} settings;

static bool send_photon(const settings *given, ka_simulator *simulator, ka_publisher *publisher,
                        const ka_photon *photon, int64_t start_ns)
{
    int64_t elapsed_ns = (int64_t)(photon->time_s * 1e9);
    ka_event event = {.time_ns = start_ns + elapsed_ns,
                      .channel = ka_simulator_detectors(simulator)[photon->detector].channel,
                      .value = (float)photon->energy_ev};
    if (!given->dastard && !given->heights)
        return ka_publisher_send(publisher, &event);
    ka_summary summary = ka_simulator_read_out(simulator, photon);
    summary.time_ns = event.time_ns;
    summary.frame = elapsed_ns / FRAME_NS;
    if (ka_publisher_wants_records(publisher)) {
        ka_pulse_record record = ka_simulator_record(simulator, photon);
        return ka_publisher_send_summary(publisher, &summary, &record);
    }
    if (given->dastard)
        return ka_publisher_send_summary(publisher, &summary, NULL);
    event.kind = KA_PULSE_HEIGHTS;
    event.value = summary.filtered ? (float)summary.filt_value : summary.pulse_rms;
    event.baseline = summary.pretrig_mean;
    event.residual = summary.filtered ? summary.residual : NAN;
    event.phase = given->array.arrival_time ? (float)summary.phase : NAN;
    return ka_publisher_send(publisher, &event);
}

/* Returns when to announce the next. */
static double announce_label(const ka_schedule *schedule, ka_publisher *publisher, double time_s)
{
    char label[KA_LABEL_SIZE];
    ka_schedule_label(schedule, time_s, label);
    ka_publisher_set_label(publisher, label);
    return ka_schedule_next_label_s(schedule, time_s);
}

static void simulate(const settings *given, ka_simulator *simulator, ka_publisher *publisher)
{
    int64_t start_ns = given->start_s > 0 ? (int64_t)(given->start_s * 1e9) : ka_now_ns();
    start_ns -= (int64_t)(given->prefill_s * 1e9);
    double began_s = ka_steady_s(), paused_s = -INFINITY;
    /* A label that a subscriber finds on connecting begins no step, so the first bias follows the first
     * pulse. */
    double label_due_s =
        given->array.schedule.biases ? 0 : ka_schedule_next_label_s(&given->array.schedule, 0);
    bool going = true;
    uint64_t sent = 0;
    while (going) {
        ka_photon photon = ka_simulator_next(simulator);
        double live_s = photon.time_s - given->prefill_s, due_s = fmin(live_s, given->seconds) / given->speed;
        if (due_s > 0 && due_s > paused_s + TICK_S) {
            going = ka_publisher_pause(publisher, began_s + due_s - ka_steady_s());
            paused_s = due_s;
        }
        if (live_s >= given->seconds || photon.time_s > 2e9)
            break;
        if (sent && photon.time_s >= label_due_s)
            label_due_s = announce_label(&given->array.schedule, publisher, photon.time_s);
        going = going && send_photon(given, simulator, publisher, &photon, start_ns);
        sent += going;
    }
    ka_note("sent %llu events", (unsigned long long)sent);
}

static bool write_truth(const ka_simulator *simulator, const char *path, ka_error *error)
{
    FILE *out = fopen(path, "we");
    if (out)
        ka_simulator_write_truth(simulator, out);
    return (out && (ferror(out) | fclose(out)) == 0) || ka_fail(error, "%.300s: %s", path, strerror(errno));
}

static int publish(const settings *given)
{
    ka_simulator *simulator = ka_simulator_new(&given->array);
    const ka_dastard_array array = {.detectors = ka_simulator_detectors(simulator),
                                    .count = given->array.channels,
                                    .column_size = given->array.column_size,
                                    .map_spacing = KA_SIM_SPACING,
                                    .time_division = given->time_division,
                                    .group_triggers = given->group_triggers,
                                    .idle_s = given->idle_s,
                                    .start_s = given->slow_start_s,
                                    .records = true,
                                    .projectors = given->array.projectors};
    ka_error error;
    ka_publisher *publisher = given->dastard
                                  ? ka_publisher_new_dastard(given->bind, &array, &error)
                                  : ka_publisher_new(given->bind ? given->bind : KA_DEFAULT_EVENTS, &error);
    bool ready = publisher && (!given->truth || write_truth(simulator, given->truth, &error));
    if (ready) {
        ka_note("%zu channel%s %s %s%s", array.count, array.count == 1 ? "" : "s",
                given->dastard ? "as a DASTARD at" : "on", ka_publisher_address(publisher),
                given->subscribers ? "; waiting for a subscriber" : "");
        ka_publisher_set_lossless(publisher, given->subscribers > 0);
        if (!given->array.schedule.biases)
            announce_label(&given->array.schedule, publisher, 0);
        if (ka_publisher_wait(publisher, given->subscribers))
            simulate(given, simulator, publisher);
    }
    ka_publisher_destroy(publisher);
    ka_simulator_destroy(simulator);
    return ready ? KA_EXIT_OK : ka_failure("%s", error.message);
}

/* Its address is optional: it follows '=' or is the command's argument. */
static bool read_dastard(const ka_flag *flag, const char *text, ka_error *error)
{
    settings *given = flag->target;
    given->dastard = true;
    return strcmp(text, "on") == 0 || ka_read_text(&(ka_flag){.target = (void *)&given->bind}, text, error);
}

static int run(int argc, char **argv)
{
    settings given = {.array = {.channels = 240,
                                .first_channel = 1,
                                .column_size = 30,
                                .seed = 1,
                                .rate_hz = 40,
                                .fwhm_ev = 2.5,
                                .tail.tau_ev = 15,
                                .crosstalk.tau_ev = 5,
                                .tail_pixels = 1,
                                .schedule = {.change_at_s = INFINITY,
                                             .step_s = 60,
                                             .magnet_at_s = INFINITY,
                                             .magnet_s = 60},
                                .change_residual = 1,
                                .scan_cost_ev = 1,
                                .drift_ev = 4,
                                .pile_up = 0.05},
                      .seconds = INFINITY,
                      .speed = 1,
                      .subscribers = (uint64_t)UNSET};
    ka_sim_options *array = &given.array;
    ka_schedule *schedule = &array->schedule;
    const ka_flag flags[] = {
        KA_COUNT("channels", "N", &array->channels, 1, 1 << 20, "how many detectors (240)"),
        KA_COUNT("first-channel", "N", &array->first_channel, 0, 4e9, "the first one's number (1)"),
        KA_COUNT("column-size", "N", &array->column_size, 1, 1 << 20, "detectors in each column (30)"),
        KA_NUMBER("rate", "HZ", &array->rate_hz, 1e-3, 1e7, "a typical channel's events a second (40)"),
        KA_NUMBER("fwhm", "EV", &array->fwhm_ev, 0, 1000, "a typical channel's resolution (2.5)"),
        KA_SWITCH("uniform", &array->uniform, "give all channels that rate and resolution, and no faults"),
        KA_SWITCH("copper", &array->copper, "add Cu K lines, brighter than those of Mn"),
        KA_SWITCH("steel", &array->steel, "add Cr, Fe and Ni; Cr K-beta lies beside Mn K-alpha"),
        KA_NUMBER("tail", "SHARE", &array->tail.share, 0, 1, "the share of photons in a low-energy tail"),
        KA_NUMBER("tail-tau", "EV", &array->tail.tau_ev, 0, 1000, "its length (15)"),
        KA_NUMBER("crosstalk", "SHARE", &array->crosstalk.share, 0, 1, "the share in a high-energy tail"),
        KA_NUMBER("crosstalk-tau", "EV", &array->crosstalk.tau_ev, 0, 1000, "its length (5)"),
        KA_NUMBER("tail-pixels", "SHARE", &array->tail_pixels, 0, 1,
                  "the share of pixels with those tails (1)"),
        KA_NUMBER("noise-triggers", "SHARE", &array->noise_triggers, 0, 0.999,
                  "add noise, as this share of triggers"),
        KA_COUNT("scan", "N", &schedule->biases, 2, 10000,
                 "step through N biases, then stay at the middle one"),
        KA_NUMBER("step-seconds", "N", &schedule->step_s, 0.1, 1e6, "how long each bias lasts (60)"),
        KA_NUMBER("scan-cost", "EV", &array->scan_cost_ev, 0, 100,
                  "FWHM added by each step from a pixel's best (1)"),
        KA_NUMBER("magnet-at", "SECONDS", &schedule->magnet_at_s, 0, 1e9, "when a magnet cycle starts"),
        KA_NUMBER("magnet-seconds", "N", &schedule->magnet_s, 0.1, 1e6, "how long it lasts (60)"),
        KA_NUMBER("change-at", "SECONDS", &schedule->change_at_s, 0, 1e9, "when the resolution changes"),
        KA_NUMBER("change-fwhm", "EV", &array->change_fwhm_ev, 0.01, 1000, "what it changes to"),
        KA_NUMBER("change-residual", "X", &array->change_residual, 0.01, 100,
                  "the factor on residuals from then (1)"),
        KA_COUNT("seed", "N", &array->seed, 0, 0x1p64, "the same seed gives the same events (1)"),
        KA_NUMBER("seconds", "N", &given.seconds, 0, 1e9, "stop after this much event time"),
        KA_FLAG("speed", "X", ka_read_speed, &given.speed, "run X times as fast as real time, or max (1)"),
        KA_NUMBER("prefill", "SECONDS", &given.prefill_s, 0, 1e6, "first send this much of the past at once"),
        KA_NUMBER("start", "TIME", &given.start_s, 1e6, 5e9, "the Unix time at which to start (now)"),
        KA_FLAG("bind", "ENDPOINT", ka_read_text, &given.bind, "where to publish (" KA_DEFAULT_EVENTS ")"),
        KA_COUNT("subscribers", "N", &given.subscribers, 0, 1000,
                 "wait for so many, and lose nothing (1 with --speed, --prefill or --scan)"),
        KA_FLAG("truth", "FILE", ka_read_text, &given.truth, "write each channel's true values as CSV"),
        KA_FLAG("dastard", NULL, read_dastard, &given, "act as a DASTARD at HOST:BASE (127.0.0.1:5500)"),
        KA_SWITCH("pulse-heights", &given.heights, "send native pulse heights, not energies"),
        KA_NUMBER("drift", "EV", &array->drift_ev, 0, 100, "the worst channel's gain drift, rms (4)"),
        KA_NUMBER("wander", "EV", &array->wander_ev, 0, 100, "drift that the baseline does not show, rms"),
        KA_NUMBER("arrival", "EV", &array->arrival_ev, 0, 100, "a cusp against the arrival time, rms"),
        KA_SWITCH("saturation", &array->saturation, "make height go as tanh of energy"),
        KA_SWITCH("whole-heights", &array->whole_heights, "round heights to whole numbers"),
        KA_NUMBER("pile-up", "SHARE", &array->pile_up, 0, 1, "the share of pulses that pile up (0.05)"),
        KA_SWITCH("no-projectors", &given.no_projectors, "send no filtered heights or residuals"),
        KA_SWITCH("time-division", &given.time_division, "put an error channel before each detector"),
        KA_SWITCH("group-triggers", &given.group_triggers,
                  "each pulse makes a record on the next detector too"),
        KA_NUMBER("idle", "SECONDS", &given.idle_s, 0, 1e9,
                  "be a DASTARD with no source running for so long"),
        KA_NUMBER("slow-start", "SECONDS", &given.slow_start_s, 0, 1e9,
                  "then take so long to start the source"),
        KA_END_FLAGS};
    int first = ka_parse_flags(argc, argv, flags);
    if (given.dastard && !given.bind && first < argc)
        given.bind = argv[first++];
    if (first < argc)
        return ka_wrong_usage("unexpected argument \"%.60s\"; only --dastard takes one", argv[first]);
    if (given.dastard && given.bind && strncmp(given.bind, "tcp://", 6) == 0)
        given.bind += 6;
    if (isfinite(schedule->change_at_s) != (array->change_fwhm_ev > 0))
        return ka_wrong_usage("--change-at and --change-fwhm go together");
    if (!given.dastard && (given.time_division || (given.no_projectors && !given.heights)))
        return ka_wrong_usage("--%s needs --dastard",
                              given.time_division ? "time-division" : "no-projectors");
    if (!given.dastard && (given.group_triggers || given.idle_s > 0 || given.slow_start_s > 0))
        return ka_wrong_usage("--group-triggers, --idle and --slow-start need --dastard");
    if (!given.dastard && !given.heights &&
        (array->wander_ev > 0 || array->arrival_ev > 0 || array->saturation || array->whole_heights))
        return ka_wrong_usage(
            "--wander, --arrival, --saturation and --whole-heights need --pulse-heights or --dastard");
    if (array->change_residual != 1 && isinf(schedule->change_at_s))
        return ka_wrong_usage("--change-residual needs --change-at");
    if (schedule->biases && !given.dastard)
        ka_note("only --dastard has state labels; mark the steps yourself, every %g s", schedule->step_s);
    if (given.subscribers == (uint64_t)UNSET)
        given.subscribers = given.speed != 1 || given.prefill_s > 0 || schedule->biases;
    schedule->change_at_s += given.prefill_s;
    schedule->scan_at_s += given.prefill_s;
    schedule->magnet_at_s += given.prefill_s;
    array->projectors = !given.no_projectors;
    array->arrival_time = array->projectors && (given.dastard || array->arrival_ev > 0);
    array->flux_jumps = !given.time_division;
    ka_catch_signals();
    return publish(&given);
}

const ka_command ka_command_sim = {"sim", "[HOST:BASE]", "publish the events of a simulated array", run};
