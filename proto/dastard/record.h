/* DASTARD's whole records: a header frame and a frame of samples. */
#ifndef KA_DASTARD_RECORD_H
#define KA_DASTARD_RECORD_H

#include "filter/record.h"
#include "proto/base/error.h"

enum { KA_RECORD_HEADER_SIZE = 36, KA_DASTARD_RECORDS = 2 };

typedef struct {
    uint16_t index; /* the channel's place in CHANNELNAMES; its two bytes are the topic */
    float volts_per_unit;
    uint64_t frame;
    ka_pulse_record record; /* its samples point into the second frame */
} ka_dastard_record;

/* Returns false if the frames are no record, or one past KA_MAX_RECORD_SAMPLES. */
bool ka_dastard_record_decode(ka_dastard_record *decoded, const void *header, size_t header_size,
                              const void *samples, size_t samples_size, ka_error *error);

/* Write the first frame. */
void ka_dastard_record_encode(const ka_dastard_record *record, unsigned char header[KA_RECORD_HEADER_SIZE]);

#endif
