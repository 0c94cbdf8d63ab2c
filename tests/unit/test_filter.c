/* Optimal filters, on the simulator's records. */
#include "unit.h"

#include "clients/cli/sim/record_maker.h"
#include "filter/learn.h"
#include "filter/stream.h"
#include "kernel/kernel.h"

#include <stdlib.h>
#include <string.h>

enum { SAMPLES = 1024, PRESAMPLES = 256, MOST = 6000, BASELINE = 20000, HEIGHT = 8000 };

#define SIGMA 2e-4 /* of the line's energy, by the ideal filter */

typedef struct {
    ka_random random;
    ka_filter_stream *stream;
    ka_height_sink sink;
    double slowness, sigma, polarity;
    int64_t time_ns;
    uint16_t samples[SAMPLES];
    ka_pulse pulses[MOST];
    size_t count, begins, filter_from;
} rig;

static ka_record_maker *maker;

static void take(void *context, const ka_pulse *pulse)
{
    rig *self = context;
    assert_in_range(self->count, 0, MOST - 1);
    self->pulses[self->count++] = *pulse;
}

static void begin(void *context, int64_t from_ns)
{
    rig *self = context;
    while (self->count && self->pulses[self->count - 1].time_ns >= from_ns)
        self->count--;
    self->begins++;
    self->filter_from = self->count;
}

static rig *new_rig(const ka_filter *filter)
{
    rig *self = calloc(1, sizeof *self);
    const ka_stream_options options = {.kept_bytes = KA_LIVE_KEPT_BYTES, .lesson_pulses = KA_LIVE_LESSON};
    self->random = ka_random_seed(7, 0);
    self->stream = ka_filter_stream_new(&options, filter);
    self->sink = (ka_height_sink){take, begin, self};
    self->slowness = self->polarity = 1;
    self->sigma = SIGMA;
    return self;
}

static void free_rig(rig *self)
{
    ka_filter_stream_destroy(self->stream);
    free(self);
}

/* A record in the rig's own samples, for the test to spoil. */
static ka_pulse_record draw(rig *self, double size)
{
    const ka_sim_pulse pulse = {.baseline = BASELINE,
                                .height = self->polarity * HEIGHT * size,
                                .arrival = ka_random_uniform(&self->random) - 0.5,
                                .energy_ratio = size,
                                .slowness = self->slowness,
                                .line_height = HEIGHT,
                                .power = 1,
                                .relative_sigma = self->sigma};
    ka_pulse_record record = ka_record_maker_draw(maker, &pulse, &self->random);
    record.samples = memcpy(self->samples, record.samples, sizeof self->samples);
    record.time_ns = self->time_ns += (int64_t)(1e8 * ka_random_exponential(&self->random)) + 1;
    return record;
}

static void add(rig *self, ka_pulse_record record)
{
    ka_filter_stream_add(self->stream, &record, &self->sink);
    ka_filter_stream_learn(self->stream, &self->sink);
}

static void feed(rig *self, size_t count, double size)
{
    while (count--)
        add(self, draw(self, size));
}

/* The spread of some heights, as a part of the energy. They rise faster than it, as the pulses lengthen. */
static double spread(rig *self, size_t first, size_t end)
{
    double sum = 0, squares = 0, count = (double)(end - first), rise = 0;
    for (size_t i = first; i < end; i++) {
        sum += self->pulses[i].height;
        squares += (double)self->pulses[i].height * self->pulses[i].height;
    }
    for (int side = -1; side <= 1; side += 2) {
        ka_pulse_record record = draw(self, 1 + 0.05 * side);
        rise += side * ka_filter_apply(ka_filter_stream_filter(self->stream), &record).pulse.height / 0.1;
    }
    return sqrt((squares - sum * sum / count) / (count - 1)) / rise;
}

TEST(every_kernel_gives_the_plain_sums)
{
    enum { COUNT = 1001, ROWS = 11 };
    size_t length = ka_dot_length(COUNT);
    static float rows[ROWS * 1008], x[1008];
    unsigned char bytes[2 * COUNT + 1];
    ka_random random = ka_random_seed(1, 0);
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (unsigned char)ka_random_bits(&random);
    for (size_t i = 0; i < ROWS * length; i++)
        rows[i] = (float)ka_random_normal(&random);
    int16_t samples[COUNT];
    memcpy(samples, bytes + 1, sizeof samples);
    double mean = 0;
    for (size_t i = 0; i < COUNT; i++)
        mean += samples[i] / (double)COUNT;
    for (size_t k = 0; ka_kernel_at(k); k++) {
        for (size_t count = 1; count <= ROWS; count++) {
            const ka_dot_kernel *dots = ka_kernel_at(k)->dots;
            assert_near(dots->widen(bytes + 1, COUNT, 100, true, x).mean, mean + 32768, 0.01);
            float products[ROWS];
            dots->multiply(x, length, rows, length, count, products);
            double squares = 0;
            for (size_t row = 0; row < count; row++) {
                double product = 0;
                for (size_t i = 0; i < COUNT; i++)
                    product += (samples[i] - mean) * rows[row * length + i];
                assert_near(products[row], product, 2);
            }
            for (size_t i = 0; i < length; i++) {
                double left = i < COUNT ? samples[i] - mean : 0;
                for (size_t row = 0; row < count; row++)
                    left -= (double)products[row] * rows[row * length + i];
                squares += left * left;
            }
            assert_near(dots->subtract(x, length, rows, count, products) / squares, 1, 1e-5);
        }
    }
}

TEST(the_filter_is_nearly_ideal_in_either_polarity_and_knows_its_noise)
{
    for (int polarity = -1; polarity <= 1; polarity += 2) {
        rig *self = new_rig(NULL);
        self->polarity = polarity;
        feed(self, 5000, 1);
        assert_int_equal(self->begins, 1);
        assert_in_range(self->count, 4990, 5000);
        assert_between(spread(self, 0, self->count) / SIGMA, 0.97, 1.04);
        double scatter = 0;
        const ka_filter *filter = ka_filter_stream_filter(self->stream);
        for (size_t i = 0; i < self->count; i++)
            scatter += pow(self->pulses[i].height - filter->line_height, 2) / (double)self->count;
        assert_near(filter->height_noise / sqrt(scatter), 1, 0.06);
        free_rig(self);
    }
}

TEST(the_records_that_it_learned_from_are_not_flattered)
{
    enum { TRIALS = 20 };
    double variance = 0;
    for (uint64_t trial = 0; trial < TRIALS; trial++) {
        rig *self = new_rig(NULL);
        self->random = ka_random_seed(trial, 1);
        feed(self, KA_LIVE_LESSON, 1);
        assert_int_equal(self->count, KA_LIVE_LESSON);
        variance += pow(spread(self, 0, self->count) / SIGMA, 2) / TRIALS;
        free_rig(self);
    }
    assert_between(sqrt(variance), 0.975, 1.05); /* 4,000 records give it to 1.1% */
}

static ka_record_kind kind_of(const rig *self, ka_pulse_record record)
{
    return ka_filter_apply(ka_filter_stream_filter(self->stream), &record).kind;
}

TEST(bad_records_are_told_by_kind)
{
    rig *self = new_rig(NULL);
    for (int i = 0; i < KA_LIVE_LESSON; i++)
        feed(self, 1, i % 5 ? 1 : 0.5 + ka_random_uniform(&self->random));
    assert_int_equal(kind_of(self, draw(self, 0.1)), KA_RECORD_CLEAN);
    assert_int_equal(kind_of(self, draw(self, 2)), KA_RECORD_CLEAN);
    assert_int_equal(kind_of(self, draw(self, 0)), KA_RECORD_EMPTY);
    assert_int_equal(kind_of(self, draw(self, 8)), KA_RECORD_SATURATED);

    ka_pulse_record record = draw(self, 1);
    record.form.samples = 700;
    assert_int_equal(kind_of(self, record), KA_RECORD_SHORT);
    record = draw(self, 1);
    for (size_t i = SAMPLES; i-- > 600;)
        self->samples[i] += (uint16_t)((self->samples[i - 400] - BASELINE) / 50);
    assert_int_equal(kind_of(self, record), KA_RECORD_PILE_UP);
    record = draw(self, 1);
    for (size_t i = PRESAMPLES + 3; i < SAMPLES; i++)
        self->samples[i] -= 4096;
    assert_int_equal(kind_of(self, record), KA_RECORD_SLIPPED);
    record = draw(self, 1);
    for (size_t i = 0; i < SAMPLES; i++)
        self->samples[i] = self->samples[i] > BASELINE + 5000 ? BASELINE + 5000 : self->samples[i];
    assert_int_equal(kind_of(self, record), KA_RECORD_SATURATED);
    free_rig(self);
}

TEST(a_new_shape_gets_a_new_filter_with_or_without_a_step)
{
    for (int marked = 0; marked < 2; marked++) {
        rig *self = new_rig(NULL);
        feed(self, 500, 1);
        self->slowness = 1.3;
        self->sigma = 2 * SIGMA;
        if (marked)
            ka_filter_stream_step(self->stream, &self->sink);
        feed(self, 3000, 1);
        assert_int_equal(self->begins, 2);
        assert_in_range(self->filter_from, 500, marked ? 500 : 505);
        for (size_t i = 500; i < self->filter_from; i++)
            assert_true(isinf(self->pulses[i].residual));
        assert_between(spread(self, self->filter_from, self->count) / self->sigma, 0.96, 1.05);
        free_rig(self);
    }
}

TEST(the_weights_stay_while_they_serve)
{
    rig *self = new_rig(NULL);
    for (int i = 0; i < 500; i++)
        feed(self, 1, i % 5 ? 1 : 1.1);
    double noise = ka_filter_stream_filter(self->stream)->height_noise;
    ka_filter_stream_step(self->stream, &self->sink);
    feed(self, 10, 1);
    assert_int_equal(self->count, 510); /* a step that changes nothing hardly delays */
    self->sigma = 1.5 * SIGMA;
    feed(self, 600, 1);
    assert_near(ka_filter_stream_filter(self->stream)->height_noise / noise, 1.5, 0.12);
    feed(self, 500, 1.3); /* another source */
    assert_int_equal(self->begins, 1);
    size_t cut = 0;
    for (size_t i = 0; i < self->count; i++)
        cut += isinf(self->pulses[i].residual) != 0;
    assert_int_equal(self->count, 1610);
    assert_in_range(cut, 0, 8);
    free_rig(self);
}

TEST(it_turns_to_the_followed_line_and_loses_no_pulse)
{
    rig *self = new_rig(NULL);
    for (int i = 0; i < 400; i++)
        feed(self, 1, i % 4 ? 1.4 : 1);
    double bright = ka_filter_stream_filter(self->stream)->line_height, followed = self->pulses[0].height;
    assert_between(bright / followed, 1.35, 1.5);
    ka_filter_stream_aim(self->stream, followed);
    feed(self, 1, 1);
    assert_int_equal(self->begins, 2);
    assert_int_equal(self->filter_from, 0);
    assert_int_equal(self->count, 401);
    assert_int_equal(ka_filter_stream_state(self->stream).kinds[KA_RECORD_CLEAN], 401);
    assert_near(ka_filter_stream_filter(self->stream)->line_height / followed, 1, 0.03);
    free_rig(self);
}

TEST(empty_records_give_the_noise_and_never_a_filter)
{
    rig *self = new_rig(NULL);
    feed(self, 2000, 0);
    ka_filter_stream_flush(self->stream, &self->sink);
    assert_null(ka_filter_stream_filter(self->stream));
    assert_non_null(strstr(ka_filter_stream_state(self->stream).problem, "noise run"));
    feed(self, 300, 1);
    assert_int_equal(ka_filter_stream_filter(self->stream)->noise_origin, KA_NOISE_OF_EMPTY_RECORDS);
    assert_int_equal(self->count, 300);
    free_rig(self);

    self = new_rig(NULL);
    feed(self, 100, 0);
    self->sigma = 2 * SIGMA; /* that noise run was at another bias */
    feed(self, 300, 1);
    assert_int_equal(ka_filter_stream_filter(self->stream)->noise_origin, KA_NOISE_OF_RESIDUALS);
    free_rig(self);
}

TEST(records_of_a_new_length_get_a_new_filter)
{
    rig *self = new_rig(NULL);
    for (int i = 0; i < 900; i++) {
        ka_pulse_record record = draw(self, 1);
        record.form.samples = i >= 400 ? 800 : i % 10 ? SAMPLES : 500;
        add(self, record);
    }
    assert_int_equal(self->begins, 2);
    assert_int_equal(ka_filter_stream_filter(self->stream)->form.samples, 800);
    assert_in_range(ka_filter_stream_state(self->stream).kinds[KA_RECORD_SHORT], 40, 75);
    free_rig(self);
}

TEST(lines_in_the_noise_are_found)
{
    for (int loud = 0; loud < 2; loud++) {
        rig *self = new_rig(NULL);
        for (int i = 0; i < KA_LIVE_LESSON; i++) {
            ka_pulse_record record = draw(self, 1);
            for (int k = 0; loud && k < SAMPLES; k++) {
                double turn = 2 * M_PI * ((double)record.time_ns * 1e-9 + k * (double)record.form.period_s);
                self->samples[k] += (uint16_t)lround(8 + 4 * sin(60.02 * turn) + 3 * sin(20000 * turn));
            }
            add(self, record);
        }
        const ka_filter *filter = ka_filter_stream_filter(self->stream);
        double density[SAMPLES / 2 + 1];
        ka_noise_line lines[KA_MAX_NOISE_LINES];
        ka_noise_spectrum(&filter->noise, &filter->form, density);
        assert_int_equal(ka_noise_lines(density, &filter->form, lines), loud);
        assert_near(filter->mains.frequency_hz, 60 * loud, 0);
        if (loud) {
            assert_near(lines[0].frequency_hz, 20000, 100);
            assert_near(lines[0].rms, 3 / sqrt(2), 0.4);
            assert_near(filter->mains.rms, 4 / sqrt(2), 0.6);
        }
        free_rig(self);
    }
}

TEST(a_stored_filter_serves_at_once_and_a_damaged_one_is_refused)
{
    rig *first = new_rig(NULL);
    feed(first, KA_LIVE_LESSON, 1);
    const ka_filter *filter = ka_filter_stream_filter(first->stream);
    size_t size = ka_filter_bytes(&filter->form);
    rig *second = new_rig(filter);
    feed(second, 10, 1);
    assert_int_equal(second->begins, 0);
    assert_int_equal(second->count, 10);
    assert_memory_equal(second->pulses, first->pulses, 10 * sizeof(ka_pulse));
    assert_null(ka_filter_copy(filter, size - 4));
    ka_filter_row(filter, KA_ROW_HEIGHT)[5] = NAN;
    assert_null(ka_filter_copy(filter, size));
    free_rig(first);
    free_rig(second);
}

int main(void)
{
    ka_random random = ka_random_seed(3, 0);
    maker = ka_record_maker_new(1, &random);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_kernel_gives_the_plain_sums),
        cmocka_unit_test(the_filter_is_nearly_ideal_in_either_polarity_and_knows_its_noise),
        cmocka_unit_test(the_records_that_it_learned_from_are_not_flattered),
        cmocka_unit_test(bad_records_are_told_by_kind),
        cmocka_unit_test(a_new_shape_gets_a_new_filter_with_or_without_a_step),
        cmocka_unit_test(the_weights_stay_while_they_serve),
        cmocka_unit_test(it_turns_to_the_followed_line_and_loses_no_pulse),
        cmocka_unit_test(empty_records_give_the_noise_and_never_a_filter),
        cmocka_unit_test(records_of_a_new_length_get_a_new_filter),
        cmocka_unit_test(lines_in_the_noise_are_found),
        cmocka_unit_test(a_stored_filter_serves_at_once_and_a_damaged_one_is_refused)};
    int failed = cmocka_run_group_tests(tests, NULL, NULL);
    ka_record_maker_destroy(maker);
    return failed;
}
