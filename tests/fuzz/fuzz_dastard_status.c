#include "tests/fuzz/fuzz.h"

#include "proto/dastard/status.h"

static void check(const ka_dastard_status *status)
{
    require(status->index_count <= KA_MAX_DASTARD_CHANNELS);
    for (size_t i = 0; i < status->index_count; i++)
        require(status->numbers[i] >= -1 && status->numbers[i] <= UINT32_MAX);
    for (size_t i = 0; i < status->pixel_count; i++)
        require(memchr(status->pixels[i].name, 0, sizeof status->pixels[i].name));
    require(memchr(status->state_label, 0, sizeof status->state_label));
    require(memchr(status->writing.label, 0, sizeof status->writing.label) && status->writing.label_ns >= 0);
    const ka_triggers *triggers = &status->triggers;
    require(isfinite(triggers->records) && triggers->records >= 0 && triggers->span_ns >= 0);
    for (size_t i = 0; i < triggers->link_count; i++)
        require(ka_triggers_are_linked(triggers, triggers->links[i] >> 16, triggers->links[i] & UINT16_MAX));
}

/* The input is a line of "TAG JSON" for each message. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    ka_dastard_status status = {0};
    for (const char *at = (const char *)data, *end = at + size; at < end;) {
        const char *newline = memchr(at, '\n', (size_t)(end - at)), *stop = newline ? newline : end;
        const char *space = memchr(at, ' ', (size_t)(stop - at)), *body = space ? space + 1 : stop;
        ka_error error = {0};
        if (ka_dastard_status_read(&status, at, (size_t)((space ? space : stop) - at), body,
                                   (size_t)(stop - body), &error) == KA_NEWS_BAD)
            require_reason(&error);
        check(&status);
        at = newline ? newline + 1 : end;
    }
    ka_dastard_status_free(&status);
    return 0;
}
