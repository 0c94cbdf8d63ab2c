#include "filter/kept.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

size_t ka_kept_slot_bytes(const ka_record_form *form)
{
    return sizeof(int64_t) + form->samples * sizeof(uint16_t);
}

bool ka_kept_restart(ka_kept_records *kept, const ka_record_form *form, size_t capacity)
{
    ka_kept_free(kept);
    kept->slots = malloc(capacity * ka_kept_slot_bytes(form));
    if (kept->slots)
        *kept = (ka_kept_records){*form, capacity, 0, kept->slots};
    return kept->slots;
}

void ka_kept_free(ka_kept_records *kept)
{
    free(kept->slots);
    *kept = (ka_kept_records){0};
}

static unsigned char *slot_of(const ka_kept_records *kept, uint64_t number)
{
    return kept->slots + number % kept->capacity * ka_kept_slot_bytes(&kept->form);
}

/* A whole array fills fresh memory at once. Asking for pages some at a time costs half as much as a fault
 * for each. */
static void prepare_slots(const ka_kept_records *kept)
{
#ifdef MADV_POPULATE_WRITE
    enum { AHEAD = 32, PAGE = 4096 };
    if (kept->total % AHEAD || kept->total + AHEAD > kept->capacity)
        return;
    unsigned char *first = slot_of(kept, kept->total);
    madvise(first - (uintptr_t)first % PAGE, AHEAD * ka_kept_slot_bytes(&kept->form), MADV_POPULATE_WRITE);
#else
    (void)kept;
#endif
}

void ka_kept_add(ka_kept_records *kept, const ka_pulse_record *record)
{
    prepare_slots(kept);
    unsigned char *slot = slot_of(kept, kept->total++);
    memcpy(slot, &record->time_ns, sizeof record->time_ns);
    memcpy(slot + sizeof record->time_ns, record->samples, kept->form.samples * sizeof(uint16_t));
}

ka_pulse_record ka_kept_at(const ka_kept_records *kept, uint64_t number)
{
    const unsigned char *slot = slot_of(kept, number);
    ka_pulse_record record = {.form = kept->form, .samples = slot + sizeof record.time_ns};
    memcpy(&record.time_ns, slot, sizeof record.time_ns);
    return record;
}
