/* What only channels of whole records have: their stream, and what the loop knows of it. */
#ifndef KA_CHANNEL_FILTERING_H
#define KA_CHANNEL_FILTERING_H

#include "filter/stream.h"
#include "measure/setup.h"

typedef struct {
    ka_filter_stream
        *stream;       /* NULL before the first record. Workers change it, so others read the copies. */
    ka_filter *filter; /* a copy of the stream's; NULL if it has none */
    ka_stream_state state;
    uint64_t step_id; /* of its last record, plus 1 */
    bool unsaved;
} ka_filtering;

extern const ka_stream_options ka_live_filtering;

void ka_filtering_destroy(ka_filtering *filtering);

/* Copy what its stream now says. Returns whether what results say of the filter has changed. */
bool ka_filtering_refresh(ka_filtering *filtering);

/* Note the step of its next record. Returns whether that is another than the last's. */
bool ka_filtering_enter_step(ka_filtering *filtering, uint64_t id);

/* Tell its stream which height the followed line has under a calibration. */
void ka_filtering_aim(ka_filtering *filtering, const ka_calibration *calibration, double peak_ev);

/* Add the predicted FWHM, or the reason why there are no heights. `filtering` may be NULL. */
void ka_conditions_of_filtering(ka_conditions *conditions, const ka_filtering *filtering,
                                const ka_calibration *calibration, double peak_ev);

#endif
