/* Where a DASTARD is, as --dastard gives it: HOST[:BASE][+OFFSET]. */
#ifndef KA_DASTARD_ADDRESS_H
#define KA_DASTARD_ADDRESS_H

#include "proto/base/error.h"

#include <stdint.h>

typedef struct {
    char host[256]; /* an IPv6 address without its brackets */
    unsigned base_port;
    uint32_t offset; /* added to its channel numbers, to keep two instruments apart */
} ka_dastard_address;

bool ka_dastard_address_parse(ka_dastard_address *address, const char *text, ka_error *error);

#endif
