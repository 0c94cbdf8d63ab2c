/* Records of 55Fe, 1,024 samples long, for the benchmarks of filtering.
 *
 *   bench_records write FILE.ljh RECORDS
 *   bench_records filter FILE.ljh RECORDS REPEATS      prints the seconds for each record, once a repeat
 *   bench_records publish ENDPOINT CHANNELS SECONDS    50 a second for each, with DASTARD's high-water mark
 *   bench_records sink ENDPOINT
 *
 * The last two print how many records they sent, or got. */
#include "base/now.h"
#include "clients/cli/sim/record_maker.h"
#include "filter/learn.h"
#include "proto/dastard/record.h"
#include "proto/files/ljh.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <zmq.h>

enum {
    RATE_HZ = 50,
    POOL = 1 << 14,
    BURST = 20,
    DASTARD_HIGH_WATER_MARK = 100,
    DAEMON_HIGH_WATER_MARK = 20000
};

static ka_record_maker *maker;
static ka_random random_state;

static ka_pulse_record draw(void)
{
    const double peak_ev = 5898.8, power = 0.86, height = 8000;
    ka_random *random = &random_state;
    const ka_line *line = ka_line_find(ka_random_uniform(random) < 0.88 ? "MnKAlpha" : "MnKBeta");
    double ratio = fmin(fabs(ka_line_draw(line, 0, random)) / peak_ev, 2);
    const ka_sim_pulse pulse = {.baseline = 9000,
                                .height = height * pow(ratio, power),
                                .arrival = ka_random_uniform(random) - 0.5,
                                .energy_ratio = ratio,
                                .slowness = 1,
                                .line_height = height,
                                .power = power,
                                .relative_sigma = 2.5 / 2.355 / peak_ev,
                                .piled_up = ka_random_uniform(random) < 0.03};
    return ka_record_maker_draw(maker, &pulse, random);
}

static ka_pulse_record kept(ka_pulse_record record, size_t place, size_t room)
{
    static char *samples;
    size_t size = record.form.samples * sizeof(uint16_t);
    samples = samples ? samples : ka_allocate(room, size);
    record.samples = memcpy(samples + place * size, record.samples, size);
    return record;
}

static bool write_file(const char *path, size_t count)
{
    FILE *out = fopen(path, "we");
    if (!out)
        return false;
    ka_record_form form = draw().form;
    fprintf(
        out,
        "#LJH Memorial File Format\nSave File Format Version: 2.2.1\nSoftware Version: DASTARD\nChannel: 1\n"
        "Presamples: %u\nTotal Samples: %u\nTimebase: %g\n#End of Header\n",
        form.presamples, form.samples, form.period_s);
    for (int64_t i = 0; i < (int64_t)count; i++) {
        const int64_t stamp[] = {i, 1700000000000000 + i * 1000000 / RATE_HZ};
        fwrite(stamp, sizeof stamp, 1, out);
        fwrite(draw().samples, sizeof(uint16_t), form.samples, out);
    }
    return fclose(out) == 0;
}

static bool time_filter(const char *path, size_t count, size_t repeats)
{
    ka_error error;
    ka_ljh ljh = {0};
    FILE *stream = ka_file_open(path, &error);
    ka_pulse_record *records = ka_allocate(count, sizeof *records);
    bool read = stream && ka_ljh_open(&ljh, stream, &error);
    for (size_t i = 0; read && i < count; i++)
        if ((read = ka_ljh_next(&ljh, stream, &records[i], &error) == KA_READ_OK))
            records[i] = kept(records[i], i, count);
    const char *reason;
    ka_filter *filter = read ? ka_filter_learn(&(ka_filter_lesson){records, count, 0, NULL}, &reason) : NULL;
    size_t clean = 0;
    for (size_t repeat = 0; filter && repeat < repeats; repeat++) {
        int64_t began_ns = ka_steady_ns();
        for (size_t i = 0; i < count; i++)
            clean += ka_filter_apply(filter, &records[i]).kind == KA_RECORD_CLEAN;
        printf("%g\n", (double)(ka_steady_ns() - began_ns) * 1e-9 / (double)count);
    }
    free(filter);
    free(records);
    ka_ljh_close(&ljh);
    return stream && fclose(stream) == 0 && 10 * clean > 9 * count * repeats;
}

static uint64_t publish(void *socket, uint32_t channels, double seconds)
{
    ka_pulse_record *pool = ka_allocate(POOL, sizeof *pool);
    for (size_t i = 0; i < POOL; i++)
        pool[i] = kept(draw(), i, POOL);
    unsigned char header[KA_RECORD_HEADER_SIZE];
    double gap_ns = 1e9 / RATE_HZ / channels;
    uint64_t sent = 0, total = zmq_recv(socket, header, 1, 0) < 0 ? 0 : (uint64_t)(seconds * 1e9 / gap_ns);
    for (int64_t start_ns = ka_wall_ns(), began_ns = ka_steady_ns(); sent < total; sent++) {
        int64_t elapsed_ns = (int64_t)((double)sent * gap_ns);
        if (sent % BURST == 0) {
            /* As in bench_load.c: a pause for its own I/O thread, and a look for room in its queue. */
            int64_t wait_ns = began_ns + elapsed_ns - ka_steady_ns();
            nanosleep(&(struct timespec){0, (long)fmin(fmax((double)wait_ns, 1e4), 9e8)}, NULL);
            zmq_getsockopt(socket, ZMQ_EVENTS, &(int){0}, &(size_t){sizeof(int)});
        }
        ka_dastard_record next = {.index = (uint16_t)(ka_random_bits(&random_state) % channels),
                                  .record = pool[ka_random_bits(&random_state) % POOL]};
        next.record.time_ns = start_ns + elapsed_ns;
        ka_dastard_record_encode(&next, header);
        zmq_send(socket, header, sizeof header, ZMQ_SNDMORE);
        zmq_send(socket, next.record.samples, next.record.form.samples * sizeof(uint16_t), 0);
    }
    free(pool);
    return sent;
}

static uint64_t sink(void *socket)
{
    uint64_t frames = 0;
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "", 0);
    for (char first; zmq_recv(socket, &first, 1, 0) >= 0;)
        if (frames++ == 0)
            zmq_setsockopt(socket, ZMQ_RCVTIMEO, &(int){1000}, sizeof(int));
    return frames / 2;
}

static bool stream(const char *endpoint, bool receives, uint32_t channels, double seconds)
{
    void *context = zmq_ctx_new(), *socket = zmq_socket(context, receives ? ZMQ_SUB : ZMQ_XPUB);
    zmq_setsockopt(socket, ZMQ_RCVTIMEO, &(int){60000}, sizeof(int));
    zmq_setsockopt(socket, ZMQ_LINGER, &(int){5000}, sizeof(int));
    zmq_setsockopt(socket, ZMQ_RCVHWM, &(int){DAEMON_HIGH_WATER_MARK}, sizeof(int));
    zmq_setsockopt(socket, ZMQ_SNDHWM, &(int){DASTARD_HIGH_WATER_MARK}, sizeof(int));
    bool open = (receives ? zmq_connect : zmq_bind)(socket, endpoint) == 0;
    if (open)
        printf("%ju\n", (uintmax_t)(receives ? sink(socket) : publish(socket, channels, seconds)));
    zmq_close(socket);
    zmq_ctx_term(context);
    return open;
}

int main(int argc, char **argv)
{
    random_state = ka_random_seed(1, 0);
    maker = ka_record_maker_new(1, &random_state);
    const char *mode = argc > 2 ? argv[1] : "";
    size_t count = argc > 3 ? strtoul(argv[3], NULL, 10) : 0,
           amount = argc > 4 ? strtoul(argv[4], NULL, 10) : 0;
    bool done = false;
    if (strcmp(mode, "write") == 0)
        done = write_file(argv[2], count);
    else if (strcmp(mode, "filter") == 0 && count)
        done = time_filter(argv[2], count, amount);
    else if (strcmp(mode, "sink") == 0 || (strcmp(mode, "publish") == 0 && count))
        done = stream(argv[2], !count, (uint32_t)count, (double)amount);
    ka_record_maker_destroy(maker);
    if (!done)
        fputs("bench_records failed; its usage is at the head of bench_records.c\n", stderr);
    return !done;
}
