/* The array that a stand-in for DASTARD describes. */
#ifndef KA_SIM_DASTARD_ARRAY_H
#define KA_SIM_DASTARD_ARRAY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    uint32_t channel; /* the number that people use */
    int x, y;         /* its place on the map */
} ka_detector;

/* What a DASTARD says of its array. */
typedef struct {
    const ka_detector *detectors;
    size_t count;
    size_t column_size; /* detectors in each of the multiplexer's columns; 0 if there is no layout */
    int map_spacing;    /* 0: no map is loaded */
    bool time_division; /* an error channel comes before each detector */
    bool projectors;
    bool records;           /* it has whole records to send */
    bool group_triggers;    /* each detector triggers the next one too */
    double idle_s, start_s; /* how long it is idle at first, and how long its source then takes to start */
} ka_dastard_array;

#endif
