#include "clients/cli/files/many_files.h"

#include "clients/cli/base/progress.h"
#include "proto/files/off.h"

#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

enum { MOST_THREADS = 64, REDRAW_NS = 100000000 };

/* A file of records. It learns by itself, so that its result does not depend on the threads' timing. */
typedef struct {
    ka_spectra spectra;
    ka_error error;
    bool read;
} record_file;

typedef struct {
    char *const *paths;
    size_t count;
    ka_spectra_options options;
    record_file *files; /* one for each path */
    atomic_size_t next;
    atomic_uint_least64_t bytes_read;
} shared_work;

size_t ka_take_noise_paths(int *argc, char **argv, char **noise_paths)
{
    size_t count = 0;
    int kept = 1;
    bool taking = false, others = false;
    for (int i = 1; i < *argc; i++) {
        bool joined = strncmp(argv[i], "--noise=", strlen("--noise=")) == 0;
        bool flag = strcmp(argv[i], "--noise") == 0 && i + 1 < *argc;
        taking = flag || (taking && argv[i][0] != '-');
        if (joined || taking) {
            i += flag;
            noise_paths[count++] = argv[i] + (joined ? strlen("--noise=") : 0);
        } else {
            others |= ka_is_ljh_name(argv[i]) || strcmp(argv[i], "-") == 0;
            argv[kept++] = argv[i];
        }
    }
    /* `--noise NOISE.ljh PULSES.ljh` leaves nothing else to fit. */
    if (!others && count == 2)
        argv[kept++] = noise_paths[--count];
    argv[ *argc = kept] = NULL;
    return count;
}

static bool find_noise_channel(ka_noise_file *noise, const ka_noise_file *earlier, ka_error *error)
{
    FILE *stream = ka_file_open(noise->path, error);
    if (!stream)
        return false;
    ka_ljh ljh;
    bool read = ka_ljh_open(&ljh, stream, error) || ka_fail_within(error, "%s", ka_file_name(noise->path));
    noise->channel = ljh.channel;
    if (!ljh.has_channel)
        ka_channel_in_name(noise->path, &noise->channel);
    ka_ljh_close(&ljh);
    fclose(stream);
    for (; read && earlier < noise; earlier++)
        if (earlier->channel == noise->channel)
            return ka_fail(error, "%s and %s are both of channel %u; name the files to fit before --noise",
                           earlier->path, noise->path, noise->channel);
    return read;
}

static void *read_record_files(void *context)
{
    shared_work *work = context;
    for (size_t i; (i = work->next++) < work->count;) {
        record_file *file = &work->files[i];
        if (!ka_is_ljh_name(work->paths[i]))
            continue;
        file->read = ka_spectra_read(&file->spectra, work->paths[i], &work->options, &file->error);
        ka_learner_destroy(file->spectra.learner.learner);
        file->spectra.learner.learner = NULL;
    }
    return NULL;
}

static void run_threads(shared_work *work)
{
    size_t files = 0, started = 0;
    double bytes = 0;
    for (size_t i = 0; i < work->count; i++) {
        struct stat about;
        files += ka_is_ljh_name(work->paths[i]);
        if (ka_is_ljh_name(work->paths[i]) && stat(work->paths[i], &about) == 0)
            bytes += (double)about.st_size;
    }
    cpu_set_t allowed;
    size_t cores = sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? (size_t)CPU_COUNT(&allowed) : 1;
    pthread_t threads[MOST_THREADS];
    while (started < files && started < cores && started < MOST_THREADS &&
           pthread_create(&threads[started], NULL, read_record_files, work) == 0)
        started++;
    if (!started)
        read_record_files(work);
    bool drawn = false;
    while (started) {
        int64_t until_ns = ka_now_ns() + REDRAW_NS;
        const struct timespec until = {until_ns / 1000000000, until_ns % 1000000000};
        if (pthread_timedjoin_np(threads[started - 1], NULL, &until) == 0) {
            started--;
        } else if (bytes > 0) {
            ka_progress_show("filtering", (double)work->bytes_read / bytes);
            drawn = true;
        }
    }
    if (drawn)
        ka_progress_end();
}

int ka_spectra_read_all(ka_spectra *spectra, char *const *paths, size_t count, char *const *noise_paths,
                        size_t noise_count, const ka_spectra_options *options)
{
    ka_noise_file *noise = ka_allocate(noise_count + 1, sizeof *noise);
    shared_work work = {.paths = paths, .count = count, .options = *options};
    for (size_t i = 0; i < noise_count; i++) {
        ka_error error;
        noise[i].path = noise_paths[i];
        if (!find_noise_channel(&noise[i], noise, &error)) {
            free(noise);
            return ka_failure("--noise: %s", error.message);
        }
    }
    work.options.noise = noise;
    work.options.noise_count = noise_count;
    work.options.bytes_read = &work.bytes_read;
    work.files = ka_allocate(count, sizeof *work.files);
    run_threads(&work);
    int status = KA_EXIT_OK;
    for (size_t i = 0; i < count; i++) {
        record_file *file = &work.files[i];
        if (!ka_is_ljh_name(paths[i]))
            file->read = ka_spectra_read(spectra, paths[i], &work.options, &file->error);
        else if (!ka_spectra_move(spectra, &file->spectra, options, &file->error))
            file->read = false;
        if (!file->read)
            status = ka_failure("%s", file->error.message);
    }
    free(work.files);
    free(noise);
    return status;
}
