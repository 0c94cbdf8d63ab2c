#include "unit.h"

#include "channel/ring.h"
#include "kalpha.h"

#include <stdlib.h>

enum { BINS = 7, EVENTS = 600, SLICE_NS = 1000 };

typedef struct {
    int64_t time_ns;
    size_t bin;
} event;

static void check_against_recount(const ka_ring *ring, const event *events, size_t count, int64_t latest_ns)
{
    int64_t head = latest_ns / SLICE_NS;
    double expected[BINS] = {0}, recent[BINS] = {0}, counts[BINS];
    ka_tally tally = {0};
    for (const event *each = events; each < events + count; each++) {
        if (each->time_ns / SLICE_NS <= head - KA_SLICES)
            continue;
        tally.events++;
        tally.cut += each->bin == KA_CUT_BIN;
        if (each->bin < BINS) {
            expected[each->bin]++;
            recent[each->bin] += each->time_ns / SLICE_NS >= head - 9;
        }
    }
    ka_tally found = ka_ring_window(ring, counts);
    assert_memory_equal(counts, expected, sizeof counts);
    assert_memory_equal(&found, &tally, sizeof tally);
    ka_ring_slices(ring, head - 9, head, counts);
    assert_memory_equal(counts, recent, sizeof counts);
}

/* Events in and out of order, gaps of any length, advances, and clearings, whole and in part. */
TEST(the_window_equals_a_plain_recount)
{
    for (uint64_t seed = 0; seed < 200; seed++) {
        ka_random random = ka_random_seed(seed, 0);
        ka_ring *ring = ka_ring_new(BINS, SLICE_NS);
        event events[EVENTS];
        size_t count = 0;
        int64_t latest_ns = 0;
        for (int step = 0; step < EVENTS; step++) {
            double action = ka_random_uniform(&random),
                   reach = pow(10, 5.2 * pow(ka_random_uniform(&random), 2));
            int64_t time_ns = llabs(latest_ns + (int64_t)(reach * (2 * ka_random_uniform(&random) - 1.2)));
            size_t choice = (size_t)(ka_random_uniform(&random) * (BINS + 2));
            if (action < 0.003) {
                ka_ring_clear(ring);
                count = 0;
                time_ns = latest_ns = 0;
            } else if (action < 0.01) {
                ka_ring_clear_from(ring, time_ns / SLICE_NS);
                size_t kept = 0;
                for (size_t i = 0; i < count; i++) {
                    if (events[i].time_ns / SLICE_NS < time_ns / SLICE_NS)
                        events[kept++] = events[i];
                }
                count = kept;
                time_ns = latest_ns;
            } else if (action < 0.05) {
                ka_ring_advance(ring, time_ns);
            } else {
                events[count] = (event){time_ns, choice < BINS    ? choice
                                                 : choice == BINS ? KA_NO_BIN
                                                                  : KA_CUT_BIN};
                bool inside = time_ns / SLICE_NS > latest_ns / SLICE_NS - KA_SLICES;
                assert_int_equal(ka_ring_add(ring, time_ns, events[count++].bin), inside);
            }
            latest_ns = time_ns > latest_ns ? time_ns : latest_ns;
            check_against_recount(ring, events, count, latest_ns);
        }
        ka_ring_destroy(ring);
    }
}

TEST(a_bin_holds_more_than_16_bits)
{
    ka_ring *ring = ka_ring_new(BINS, SLICE_NS);
    double counts[BINS];
    for (int i = 0; i < 3 * 70000; i++)
        ka_ring_add(ring, i < 140000 ? SLICE_NS : 0, 2);
    ka_ring_window(ring, counts);
    assert_near(counts[2], 210000, 0);
    ka_ring_advance(ring, KA_SLICES * SLICE_NS);
    ka_ring_window(ring, counts);
    assert_near(counts[2], 140000, 0);
    ka_ring_advance(ring, (KA_SLICES + 1) * SLICE_NS);
    ka_ring_window(ring, counts);
    assert_near(counts[2], 0, 0);
    ka_ring_destroy(ring);
}

TEST(the_revision_changes_only_with_the_histogram_or_its_scatter)
{
    ka_ring *ring = ka_ring_new(BINS, SLICE_NS);
    ka_ring_add(ring, 10, 3);
    ka_ring_advance(ring, SLICE_NS);
    uint64_t revision = ka_ring_revision(ring);
    ka_ring_add(ring, SLICE_NS - 1, KA_NO_BIN);
    ka_ring_advance(ring, (KA_SLICES - 1) * SLICE_NS);
    assert_int_equal(ka_ring_revision(ring), revision);
    ka_ring_advance(ring, KA_SLICES * SLICE_NS);
    assert_int_not_equal(ka_ring_revision(ring), revision);
    ka_ring_destroy(ring);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_window_equals_a_plain_recount), cmocka_unit_test(a_bin_holds_more_than_16_bits),
        cmocka_unit_test(the_revision_changes_only_with_the_histogram_or_its_scatter)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
