/* The readers of a DASTARD's summaries and of its whole records. Their context is a ka_dastard. */
#ifndef KA_SOURCE_DASTARD_PULSES_H
#define KA_SOURCE_DASTARD_PULSES_H

#include "base/pump.h"

ka_reader ka_dastard_read_summaries, ka_dastard_read_records;

#endif
