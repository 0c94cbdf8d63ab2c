#include "proto/dastard/address.h"

#include "proto/base/text.h"
#include "proto/dastard/summary.h"

#include <stdio.h>
#include <string.h>

bool ka_dastard_address_parse(ka_dastard_address *address, const char *text, ka_error *error)
{
    char copy[sizeof address->host + 32], *host = copy;
    snprintf(copy, sizeof copy, "%s", strncmp(text, "tcp://", 6) == 0 ? text + 6 : text);
    uint64_t offset = 0, port = KA_DASTARD_BASE_PORT;
    char *plus = strchr(copy, '+'), *bracket = copy[0] == '[' ? strchr(copy, ']') : NULL;
    if (plus)
        *plus++ = '\0';
    char *colon = strchr(bracket ? bracket : copy, ':');
    if (colon)
        *colon++ = '\0';
    if (bracket) {
        host++;
        *bracket = '\0';
    }
    if (!*host || strlen(host) >= sizeof address->host || strpbrk(host, " /[*") || (bracket && bracket[1]) ||
        (plus && !ka_text_to_unsigned(plus, INT32_MAX, &offset)) ||
        (colon && (!ka_text_to_unsigned(colon, UINT16_MAX - KA_DASTARD_SUMMARIES, &port) || !port)))
        return ka_fail(error, "\"%.80s\" is not HOST, HOST:BASE or HOST:BASE+OFFSET", text);
    *address = (ka_dastard_address){.base_port = (unsigned)port, .offset = (uint32_t)offset};
    snprintf(address->host, sizeof address->host, "%s", host);
    return true;
}
