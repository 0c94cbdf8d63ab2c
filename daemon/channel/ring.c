#include "channel/ring.h"

#include "proto/base/buffer.h"

#include <stdlib.h>
#include <string.h>

/* Few enough to keep the test of drift sharp, and enough to follow a drift that turns round. */
enum { STRETCHES = 8 };

typedef struct {
    float counts, bin_sum; /* of each count's bin, from the middle one */
} moments;

struct ka_ring {
    /* What every event touches comes first. */
    int64_t head_start_ns, slice_ns, first_ns, last_ns;
    uint16_t *head_counts;
    uint64_t head_events, revision;
    size_t bins;

    uint64_t changed;
    int64_t head;
    ka_carried *carried;
    uint16_t *counts;            /* the low 16 bits, which halves the memory of a channel */
    uint32_t *carries;           /* the rest; NULL until a count needs it */
    ka_tally total;              /* of all slices, less head_events */
    ka_tally tallies[KA_SLICES]; /* the head's events are in head_events */
    moments moments[KA_SLICES];  /* of the closed slices */
    double closed[];             /* the sum of all slices but the head */
};

size_t ka_ring_bytes(size_t bins)
{
    return sizeof(ka_ring) + bins * (sizeof(double) + KA_SLICES * sizeof(uint16_t));
}

static size_t slot_of(int64_t slice)
{
    return (size_t)slice % KA_SLICES;
}

static int64_t oldest(const ka_ring *ring)
{
    return ring->head < KA_SLICES ? 0 : ring->head - KA_SLICES + 1;
}

static void set_head(ka_ring *ring, int64_t slice)
{
    ring->head = slice;
    ring->head_start_ns = slice * ring->slice_ns;
    ring->head_counts = ring->counts + slot_of(slice) * ring->bins;
}

ka_ring *ka_ring_new(size_t bins, int64_t slice_ns)
{
    ka_ring *ring = ka_allocate(1, ka_ring_bytes(bins));
    ring->bins = bins;
    ring->slice_ns = slice_ns;
    ring->counts = (uint16_t *)(ring->closed + bins);
    ring->first_ns = INT64_MAX;
    set_head(ring, 0);
    return ring;
}

void ka_ring_destroy(ka_ring *ring)
{
    if (ring)
        free(ring->carries);
    free(ring);
}

static ka_tally tally_of(const ka_ring *ring, int64_t slice)
{
    ka_tally tally = ring->tallies[slot_of(slice)];
    if (slice == ring->head)
        tally.events = ring->head_events;
    return tally;
}

static inline uint64_t count_at(const ka_ring *ring, size_t index)
{
    return ring->counts[index] + (ring->carries ? (uint64_t)ring->carries[index] << 16 : 0);
}

/* Add a slice to `sum`. */
static void add_up(const ka_ring *ring, int64_t slice, double *restrict sum)
{
    size_t bins = ring->bins, base = slot_of(slice) * bins;
    const uint16_t *restrict counts = ring->counts + base;
    for (size_t bin = 0; bin < bins; bin++)
        sum[bin] += counts[bin];
    for (size_t bin = 0; ring->carries && bin < bins; bin++)
        sum[bin] += 65536.0 * ring->carries[base + bin];
}

static moments moments_of(const ka_ring *ring, int64_t slice)
{
    size_t base = slot_of(slice) * ring->bins;
    int64_t counts = 0, bin_sum = 0;
    for (size_t bin = 0; bin < ring->bins; bin++) {
        int64_t count = (int64_t)count_at(ring, base + bin);
        counts += count;
        bin_sum += count * ((int64_t)bin - (int64_t)(ring->bins / 2));
    }
    return (moments){(float)counts, (float)bin_sum};
}

static void set_count(ka_ring *ring, size_t index, uint64_t count)
{
    if (count >> 16 && !ring->carries)
        ring->carries = ka_allocate(KA_SLICES * ring->bins, sizeof *ring->carries);
    ring->counts[index] = (uint16_t)count;
    if (ring->carries)
        ring->carries[index] = (uint32_t)(count >> 16);
}

static void empty_slice(ka_ring *ring, int64_t slice)
{
    if (!tally_of(ring, slice).events)
        return;
    size_t slot = slot_of(slice), base = slot * ring->bins, bins = ring->bins;
    uint64_t any = 0, closed = slice != ring->head;
    for (size_t bin = 0; bin < bins; bin++) {
        uint64_t count = count_at(ring, base + bin);
        ring->closed[bin] -= closed ? (double)(int64_t)count : 0;
        any |= count;
    }
    memset(ring->counts + base, 0, bins * sizeof *ring->counts);
    if (ring->carries)
        memset(ring->carries + base, 0, bins * sizeof *ring->carries);
    ring->total.events -= ring->tallies[slot].events;
    ring->total.cut -= ring->tallies[slot].cut;
    ring->tallies[slot] = (ka_tally){0};
    ring->moments[slot] = (moments){0};
    if (!closed)
        ring->head_events = 0;
    ring->revision += any != 0;
    ring->changed |= UINT64_C(1) << slot;
}

void ka_ring_carry(ka_ring *ring, ka_carried *carried)
{
    ring->carried = carried;
}

static void expire(ka_ring *ring, int64_t slice)
{
    ka_carried *carried = ring->carried;
    uint64_t events = tally_of(ring, slice).events;
    if (carried && events) {
        size_t base = slot_of(slice) * ring->bins;
        for (size_t bin = 0; bin < ring->bins; bin++) {
            int64_t sum = carried->counts[bin] + (int64_t)count_at(ring, base + bin);
            carried->counts[bin] = sum < INT32_MAX ? (int32_t)sum : INT32_MAX;
        }
        carried->events += (int64_t)events;
        carried->first_ns = carried->first_ns ? carried->first_ns : ka_ring_start_ns(ring);
    }
    empty_slice(ring, slice);
}

bool ka_ring_advance(ka_ring *ring, int64_t time_ns)
{
    if (time_ns - ring->head_start_ns < ring->slice_ns)
        return false;
    int64_t head = time_ns / ring->slice_ns;
    for (int64_t slice = oldest(ring); slice <= ring->head && slice <= head - KA_SLICES; slice++)
        expire(ring, slice);
    if (ring->head_events) {
        add_up(ring, ring->head, ring->closed);
        ring->moments[slot_of(ring->head)] = moments_of(ring, ring->head);
        ring->total.events += ring->head_events;
        ring->tallies[slot_of(ring->head)].events = ring->head_events;
        ring->changed |= UINT64_C(1) << slot_of(ring->head);
        ring->revision++;
    }
    ring->head_events = 0;
    set_head(ring, head);
    return true;
}

void ka_ring_cover(ka_ring *ring, int64_t first_ns, int64_t last_ns)
{
    if (first_ns < ring->first_ns)
        ring->first_ns = first_ns;
    if (last_ns > ring->last_ns)
        ring->last_ns = last_ns;
}

/* Move on to the slice of a time, and count the tally in it. Returns the slice, or -1 if it has expired. */
static int64_t enter(ka_ring *ring, int64_t time_ns, ka_tally tally)
{
    ka_ring_advance(ring, time_ns);
    int64_t slice = time_ns / ring->slice_ns;
    if (slice < oldest(ring))
        return -1;
    size_t slot = slot_of(slice);
    *(slice == ring->head ? &ring->head_events : &ring->tallies[slot].events) += tally.events;
    ring->tallies[slot].cut += tally.cut;
    ring->total.events += slice == ring->head ? 0 : tally.events;
    ring->total.cut += tally.cut;
    ring->changed |= UINT64_C(1) << slot;
    return slice;
}

static void add_count(ka_ring *ring, int64_t slice, size_t bin, int64_t count)
{
    size_t index = slot_of(slice) * ring->bins + bin;
    set_count(ring, index, count_at(ring, index) + (uint64_t)count);
    if (slice != ring->head) {
        moments *own = &ring->moments[slot_of(slice)];
        ring->closed[bin] += (double)count;
        own->counts += (float)count;
        own->bin_sum += (float)count * (float)((int64_t)bin - (int64_t)(ring->bins / 2));
    }
    ring->revision++;
}

void ka_ring_prefetch(const ka_ring *ring)
{
    __builtin_prefetch(ring->head_counts + ring->bins / 2);
}

bool ka_ring_is_filling(const ka_ring *ring, int64_t first_ns, int64_t last_ns)
{
    return first_ns >= ring->head_start_ns && last_ns - ring->head_start_ns < ring->slice_ns;
}

void ka_ring_add_current(ka_ring *ring, int64_t first_ns, int64_t last_ns, const size_t *bins, size_t count)
{
    uint16_t *counts = ring->head_counts;
    bool changed = false;
    for (size_t i = 0; i < count; i++) {
        if (bins[i] == KA_NO_BIN)
            continue;
        changed = true;
        if (counts[bins[i]] < UINT16_MAX)
            counts[bins[i]]++;
        else
            add_count(ring, ring->head, bins[i], 1);
    }
    ring->revision += changed;
    ring->head_events += count;
    ka_ring_cover(ring, first_ns, last_ns);
}

bool ka_ring_add(ka_ring *ring, int64_t time_ns, size_t bin)
{
    if (bin != KA_CUT_BIN && ka_ring_is_filling(ring, time_ns, time_ns)) {
        ka_ring_add_current(ring, time_ns, time_ns, &bin, 1);
        return true;
    }
    int64_t slice = enter(ring, time_ns, (ka_tally){1, bin == KA_CUT_BIN});
    if (slice < 0)
        return false;
    if (bin < KA_CUT_BIN)
        add_count(ring, slice, bin, 1);
    ka_ring_cover(ring, time_ns, time_ns);
    return true;
}

bool ka_ring_has_expired(const ka_ring *ring, int64_t time_ns)
{
    return time_ns < ring->head_start_ns - (KA_SLICES - 1) * ring->slice_ns;
}

bool ka_ring_remove(ka_ring *ring, int64_t time_ns, size_t bin)
{
    int64_t slice = time_ns / ring->slice_ns;
    if (slice < oldest(ring) || slice > ring->head)
        return false;
    ka_tally tally = tally_of(ring, slice);
    if (!(bin == KA_NO_BIN    ? tally.events - tally.cut
          : bin == KA_CUT_BIN ? tally.cut
                              : count_at(ring, slot_of(slice) * ring->bins + bin)))
        return false;
    enter(ring, time_ns, (ka_tally){UINT64_MAX, bin == KA_CUT_BIN ? UINT64_MAX : 0}); /* these wrap to -1 */
    if (bin < KA_CUT_BIN)
        add_count(ring, slice, bin, -1);
    return true;
}

bool ka_ring_add_slice(ka_ring *ring, int64_t time_ns, const double *counts, ka_tally tally)
{
    int64_t slice = tally.events ? enter(ring, time_ns, tally) : -1;
    for (size_t bin = 0; slice >= 0 && bin < ring->bins; bin++) {
        if (counts[bin] > 0)
            add_count(ring, slice, bin, (int64_t)counts[bin]);
    }
    return slice >= 0;
}

void ka_ring_clear_from(ka_ring *ring, int64_t slice)
{
    ring->revision++;
    for (slice = slice > oldest(ring) ? slice : oldest(ring); slice <= ring->head; slice++)
        empty_slice(ring, slice);
}

void ka_ring_clear(ka_ring *ring)
{
    ka_ring_clear_from(ring, 0);
    set_head(ring, 0);
    ring->first_ns = INT64_MAX;
    ring->last_ns = 0;
}

int64_t ka_ring_head(const ka_ring *ring)
{
    return ring->head;
}

int64_t ka_ring_start_ns(const ka_ring *ring)
{
    int64_t start_ns = oldest(ring) * ring->slice_ns;
    return ring->first_ns == INT64_MAX ? 0 : ring->first_ns > start_ns ? ring->first_ns : start_ns;
}

int64_t ka_ring_end_ns(const ka_ring *ring)
{
    if (ring->first_ns == INT64_MAX)
        return 0;
    return ring->last_ns > ring->head_start_ns ? ring->last_ns : ring->head_start_ns;
}

uint64_t ka_ring_revision(const ka_ring *ring)
{
    return ring->revision;
}

ka_tally ka_ring_window(const ka_ring *ring, double *counts)
{
    memcpy(counts, ring->closed, ring->bins * sizeof *counts);
    if (ring->head_events)
        add_up(ring, ring->head, counts);
    return (ka_tally){ring->total.events + ring->head_events, ring->total.cut};
}

ka_tally ka_ring_recent(const ka_ring *ring, uint64_t events)
{
    ka_tally sum = {0};
    for (int64_t slice = ring->head; slice >= oldest(ring) && sum.events < events; slice--) {
        sum.events += tally_of(ring, slice).events;
        sum.cut += tally_of(ring, slice).cut;
    }
    return sum;
}

ka_scatter ka_ring_scatter(const ka_ring *ring, int64_t first, int64_t last)
{
    first = first > oldest(ring) ? first : oldest(ring);
    last = last < ring->head ? last : ring->head - 1;
    double total = 0, total_sum = 0, counts = 0, bin_sum = 0;
    for (int64_t slice = first; slice <= last; slice++)
        total += ring->moments[slot_of(slice)].counts;
    ka_scatter scatter = {0};
    for (int64_t slice = first; slice <= last && scatter.counts < total; slice++) {
        counts += ring->moments[slot_of(slice)].counts;
        bin_sum += ring->moments[slot_of(slice)].bin_sum;
        if (counts > 0 && (scatter.counts + counts) * STRETCHES >= total * (scatter.stretches + 1)) {
            scatter.stretches++;
            scatter.counts += counts;
            scatter.squares += bin_sum * bin_sum / counts;
            total_sum += bin_sum;
            counts = bin_sum = 0;
        }
    }
    scatter.squares -= total > 0 ? total_sum * total_sum / total : 0;
    return scatter;
}

ka_tally ka_ring_slices(const ka_ring *ring, int64_t first, int64_t last, double *counts)
{
    ka_tally sum = {0};
    memset(counts, 0, ring->bins * sizeof *counts);
    for (int64_t slice = first > oldest(ring) ? first : oldest(ring); slice <= last && slice <= ring->head;
         slice++) {
        ka_tally tally = tally_of(ring, slice);
        if (tally.events)
            add_up(ring, slice, counts);
        sum.events += tally.events;
        sum.cut += tally.cut;
    }
    return sum;
}

void ka_merge_bins(const ka_merging *merging, const double *counts, double *merged)
{
    counts += merging->first;
    for (size_t bin = 0; bin < merging->bins; bin++) {
        double sum = 0;
        for (size_t i = 0; i < merging->run; i++)
            sum += *counts++;
        merged[bin] = sum;
    }
}

ka_ring *ka_ring_resliced(const ka_ring *ring, const ka_merging *merging, int64_t slice_ns)
{
    ka_ring *copy = ka_ring_new(merging->bins, slice_ns);
    int64_t start_ns = ka_ring_start_ns(ring), end_ns = ka_ring_end_ns(ring);
    double *counts = ka_allocate(ring->bins, sizeof *counts);
    ka_ring_advance(copy, end_ns);
    for (int64_t slice = ring->head; end_ns && slice >= oldest(ring); slice--) {
        int64_t from_ns = slice * ring->slice_ns, middle_ns = from_ns + ring->slice_ns / 2;
        ka_tally tally = ka_ring_slices(ring, slice, slice, counts);
        ka_merge_bins(merging, counts, counts);
        if (ka_ring_add_slice(copy, middle_ns < end_ns ? middle_ns : end_ns, counts, tally))
            ka_ring_cover(copy, from_ns > start_ns ? from_ns : start_ns, end_ns);
    }
    free(counts);
    return copy;
}

uint64_t ka_ring_filled(const ka_ring *ring)
{
    uint64_t filled = 0;
    for (int64_t slice = oldest(ring); slice <= ring->head; slice++)
        filled |= (uint64_t)(tally_of(ring, slice).events != 0) << slot_of(slice);
    return filled;
}

uint64_t ka_ring_take_changed(ka_ring *ring)
{
    /* ka_ring_add_current does not mark the head. */
    uint64_t changed = ring->changed | UINT64_C(1) << slot_of(ring->head);
    ring->changed = 0;
    return changed;
}
