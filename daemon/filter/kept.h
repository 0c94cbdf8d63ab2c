/* A channel's latest records, all of one form. They are numbered from 0 as they are added. */
#ifndef KA_FILTER_KEPT_H
#define KA_FILTER_KEPT_H

#include "filter/record.h"

/* All zeros is empty, and has no room. */
typedef struct {
    ka_record_form form;
    size_t capacity;
    uint64_t total;
    unsigned char *slots;
} ka_kept_records;

/* What a record takes. */
size_t ka_kept_slot_bytes(const ka_record_form *form);

/* Empty it, and make room for records of this form. Returns false, with no room, if memory runs out. */
bool ka_kept_restart(ka_kept_records *kept, const ka_record_form *form, size_t capacity);
void ka_kept_free(ka_kept_records *kept);

void ka_kept_add(ka_kept_records *kept, const ka_pulse_record *record);
ka_pulse_record ka_kept_at(const ka_kept_records *kept, uint64_t number);

static inline uint64_t ka_kept_first(const ka_kept_records *kept)
{
    return kept->total > kept->capacity ? kept->total - kept->capacity : 0;
}

#endif
