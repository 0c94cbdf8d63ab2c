/* Publishers that load the daemon, and a subscriber that only receives, to compare it with.
 *
 *   bench_load flood ENDPOINT CHANNELS SECONDS         binary batches, as fast as they are taken
 *   bench_load overrun ENDPOINT CHANNELS SECONDS       the same, dropping what is not taken
 *   bench_load fill ENDPOINT CHANNELS EVENTS_EACH      a full window of energies for each channel
 *   bench_load live ENDPOINT CHANNELS SECONDS          10 energies a second for each channel
 *   bench_load summaries ENDPOINT CHANNELS SECONDS     DASTARD's summaries, as fast as they are taken
 *   bench_load paced ENDPOINT CHANNELS SECONDS         200,000 a second, with DASTARD's high-water mark
 *   bench_load pulses ENDPOINT CHANNELS PULSES_EACH    a full window of them for each channel
 *   bench_load sink ENDPOINT HIGH_WATER_MARK
 *
 * Publishers print how many events they sent. The sink prints how many it got, and in how many seconds. */
#include "base/now.h"
#include "clients/cli/sim/simulator.h"
#include "kalpha.h"
#include "proto/base/bytes.h"
#include "proto/wire/events.h"

#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <zmq.h>

enum { BATCH = 4096, ENERGY_POOL = 1 << 20, PULSE_POOL = 1 << 22, PACED_HZ = 200000, BURST = 20 };
enum { DASTARD_HIGH_WATER_MARK = 100, WINDOW_S = 600, LIVE_HZ = 10 };

static void set(void *socket, int option, int value)
{
    zmq_setsockopt(socket, option, &value, sizeof value);
}

static void await_subscriber(void *socket)
{
    char subscription[8];
    if (zmq_recv(socket, subscription, sizeof subscription, 0) < 0) {
        fputs("no subscriber came\n", stderr);
        exit(1);
    }
}

static void sleep_until(int64_t steady_ns)
{
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME,
                    &(struct timespec){steady_ns / KA_SECOND_NS, steady_ns % KA_SECOND_NS}, NULL);
}

/* With `each`, times span one window; without, they are the time of sending. Channels come at random. */
static uint64_t send_energies(void *socket, uint32_t channels, uint64_t each, double seconds, bool live)
{
    ka_random random = ka_random_seed(1, 0);
    const ka_line *line = ka_line_find("MnKAlpha");
    float *pool = ka_allocate(ENERGY_POOL, sizeof *pool);
    for (size_t i = 0; i < ENERGY_POOL; i++)
        pool[i] = (float)ka_line_draw(line, 2.5, &random);
    await_subscriber(socket);
    ka_buffer message = {0};
    int64_t start_ns = ka_wall_ns(), began_ns = ka_steady_ns();
    uint64_t sent = 0, total = each * channels;
    for (; each ? sent < total : (double)(ka_wall_ns() - start_ns) < seconds * 1e9; sent += BATCH) {
        if (live)
            sleep_until(began_ns + (int64_t)((double)sent / channels / LIVE_HZ * 1e9));
        int64_t time_ns =
            each ? start_ns - (int64_t)(WINDOW_S * 1e9 * (1 - (double)sent / (double)total)) : ka_wall_ns();
        ka_events_begin(&message, &(ka_event){.kind = KA_ENERGIES}, sent / BATCH);
        char *record = ka_buffer_extend(&message, 16 * BATCH);
        for (uint64_t i = 0, state = ka_random_bits(&random); i < BATCH; i++, record += 16) {
            state = state * 6364136223846793005U + 1442695040888963407U;
            ka_put_i64(record, 0, time_ns);
            ka_put_u32(record, 8, (uint32_t)((state >> 32) * channels >> 32));
            ka_put_f32(record, 12, pool[(sent + i) % ENERGY_POOL]);
        }
        zmq_send(socket, message.data, message.size, 0);
    }
    ka_buffer_free(&message);
    free(pool);
    return sent;
}

typedef struct {
    unsigned char header[KA_SUMMARY_SIZE];
    double coefficients[3];
} pulse;

static pulse *simulate(uint32_t channels, double rate_hz, size_t count)
{
    ka_simulator *simulator = ka_simulator_new(&(ka_sim_options){.channels = channels,
                                                                 .column_size = 32,
                                                                 .seed = 1,
                                                                 .rate_hz = rate_hz,
                                                                 .fwhm_ev = 2.5,
                                                                 .change_fwhm_ev = 2.5,
                                                                 .uniform = true,
                                                                 .drift_ev = 4,
                                                                 .pile_up = 0.05,
                                                                 .projectors = true});
    pulse *pool = ka_allocate(count, sizeof *pool);
    for (pulse *next = pool; next < pool + count; next++) {
        ka_photon photon = ka_simulator_next(simulator);
        ka_summary summary = ka_simulator_read_out(simulator, &photon);
        summary.index = (uint16_t)photon.detector;
        ka_summary_encode(&summary, next->header);
        next->coefficients[1] = summary.phase;
        next->coefficients[2] = summary.filt_value;
    }
    ka_simulator_destroy(simulator);
    return pool;
}

static uint64_t send_summaries(void *socket, uint32_t channels, uint64_t each, double seconds, bool paced)
{
    size_t count = each ? each * channels : PULSE_POOL;
    double rate_hz = each ? (double)count / WINDOW_S : PACED_HZ;
    pulse *pool = simulate(channels, rate_hz / channels, count);
    await_subscriber(socket);
    prctl(PR_SET_TIMERSLACK, 1);
    int64_t start_ns = ka_wall_ns(), began_ns = ka_steady_ns();
    uint64_t sent = 0;
    while (each ? sent < count : (double)(ka_steady_ns() - began_ns) < seconds * 1e9) {
        for (int i = 0; i < BURST; i++, sent++) {
            pulse *next = &pool[sent % count];
            ka_put_i64(next->header, 32, start_ns + (int64_t)((double)sent / rate_hz * 1e9));
            zmq_send(socket, next->header, sizeof next->header, ZMQ_SNDMORE);
            zmq_send(socket, next->coefficients, sizeof next->coefficients, 0);
        }
        int64_t due_ns = began_ns + (int64_t)((double)sent / rate_hz * 1e9);
        if (paced) {
            /* Catching up without a pause would outrun the sender's own I/O thread. */
            int64_t soonest_ns = ka_steady_ns() + 10000;
            sleep_until(due_ns > soonest_ns ? due_ns : soonest_ns);
            /* Left to itself, a sender learns of free room only once a millisecond, and drops most messages
             * whoever subscribes. */
            int events;
            zmq_getsockopt(socket, ZMQ_EVENTS, &events, &(size_t){sizeof events});
        }
    }
    free(pool);
    return sent;
}

static void sink(void *socket, const char *endpoint)
{
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "", 0);
    zmq_connect(socket, endpoint);
    zmq_msg_t frame;
    zmq_msg_init(&frame);
    uint64_t events = 0;
    int64_t first_ns = 0, last_ns = 0;
    while (zmq_msg_recv(&frame, socket, 0) >= 0) {
        size_t size = zmq_msg_size(&frame);
        events += size > KA_SUMMARY_SIZE ? size / 16 - 1 : size == KA_SUMMARY_SIZE;
        if (!first_ns) {
            first_ns = ka_steady_ns();
            set(socket, ZMQ_RCVTIMEO, 1000);
        }
        if (events % 1024 == 0)
            last_ns = ka_steady_ns();
    }
    zmq_msg_close(&frame);
    printf("%ju %f\n", (uintmax_t)events, (double)(last_ns - first_ns) * 1e-9);
}

int main(int argc, char **argv)
{
    bool receives = argc == 4 && strcmp(argv[1], "sink") == 0;
    if (!receives && argc != 5) {
        fputs("usage: see the head of bench_load.c\n", stderr);
        return 2;
    }
    const char *mode = argv[1];
    void *context = zmq_ctx_new(), *socket = zmq_socket(context, receives ? ZMQ_SUB : ZMQ_XPUB);
    set(socket, ZMQ_RCVTIMEO, 60000);
    set(socket, ZMQ_SNDTIMEO, 60000);
    set(socket, ZMQ_LINGER, receives ? 0 : 60000);
    if (receives) {
        set(socket, ZMQ_RCVHWM, (int)strtol(argv[3], NULL, 10));
        sink(socket, argv[2]);
    } else {
        bool paced = strcmp(mode, "paced") == 0,
             fills = strcmp(mode, "fill") == 0 || strcmp(mode, "pulses") == 0;
        bool overruns = strcmp(mode, "overrun") == 0, live = strcmp(mode, "live") == 0;
        bool energies = overruns || live || strcmp(mode, "flood") == 0 || strcmp(mode, "fill") == 0;
        uint32_t channels = (uint32_t)strtoul(argv[3], NULL, 10);
        double amount = strtod(argv[4], NULL);
        set(socket, ZMQ_XPUB_NODROP, !paced && !overruns);
        set(socket, ZMQ_SNDHWM, paced || energies ? DASTARD_HIGH_WATER_MARK : 10000);
        if (zmq_bind(socket, argv[2]) != 0) {
            fprintf(stderr, "%s: %s\n", argv[2], zmq_strerror(zmq_errno()));
            return 1;
        }
        uint64_t each = fills ? (uint64_t)amount : 0;
        printf("%ju\n", (uintmax_t)(energies ? send_energies(socket, channels, each, amount, live)
                                             : send_summaries(socket, channels, each, amount, paced)));
    }
    zmq_close(socket);
    zmq_ctx_term(context);
    return 0;
}
