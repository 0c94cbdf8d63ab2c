#include "proto/files/off.h"

#include "proto/base/bytes.h"
#include "proto/base/json.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

static bool ended(FILE *stream, const char *where, ka_error *error)
{
    if (ferror(stream))
        return ka_fail(error, "%s", strerror(errno));
    return ka_fail_as(error, "empty", "not a whole OFF file: it ends %s", where);
}

/* The header runs to the end of the line on which its JSON closes. */
static bool read_header(FILE *stream, ka_buffer *text, ka_error *error)
{
    int depth = 0;
    bool quoted = false, escaped = false;
    for (int c; (c = getc_unlocked(stream)) != EOF;) {
        if ((text->size == 0 && c != '{') || c == 0)
            return ka_fail(error, "not an OFF file: it does not begin with a JSON header");
        if (text->size == KA_MAX_OFF_HEADER_SIZE)
            return ka_fail(error, "not an OFF file: no end to its header in %d bytes",
                           KA_MAX_OFF_HEADER_SIZE);
        ka_buffer_add(text, &(char){(char)c}, 1);
        if (quoted) {
            quoted = escaped || c != '"';
            escaped = !escaped && c == '\\';
        } else if (c == '\n' && depth <= 0) {
            return true;
        } else {
            quoted = c == '"';
            depth += (c == '{') - (c == '}');
        }
    }
    return ended(stream, text->size ? "in its header" : "before its header", error);
}

/* Read past a matrix, since a pipe cannot seek. */
static bool skip_matrix(FILE *stream, const cJSON *header, const char *key, ka_error *error)
{
    const cJSON *matrix = ka_json_get(ka_json_get(header, "ModelInfo"), key);
    uint32_t rows, columns;
    if (!ka_json_to_u32(ka_json_get(matrix, "Rows"), &rows) ||
        !ka_json_to_u32(ka_json_get(matrix, "Cols"), &columns) || (uint64_t)rows * columns > UINT32_MAX)
        return ka_fail(error, "the OFF header has no likely Rows and Cols in ModelInfo.%s", key);
    double values[512];
    for (uint64_t left = (uint64_t)rows * columns, count; left; left -= count) {
        count = left < 512 ? left : 512;
        if (fread(values, sizeof *values, count, stream) != count)
            return ended(stream, "in the matrices before its records", error);
    }
    return true;
}

static bool take_header(ka_off *off, FILE *stream, const cJSON *header, ka_error *error)
{
    static const char *const versions[] = {"0.1.0", "0.2.0", "0.3.0"};
    const char *format = ka_json_get_string(header, "FileFormat");
    const char *version = ka_json_get_string(header, "FileFormatVersion");
    if (!format || strcmp(format, "OFF") != 0)
        return ka_fail(error, "JSON, but not an OFF file: its FileFormat is not \"OFF\"");
    for (int i = 0; version && i < 3; i++) {
        if (strcmp(version, versions[i]) == 0)
            off->minor_version = i + 1;
    }
    if (!off->minor_version)
        return ka_fail(error, "OFF version %.20s; known are 0.1.0, 0.2.0 and 0.3.0",
                       version ? version : "unknown");
    uint32_t bases;
    if (!ka_json_to_u32(ka_json_get(header, "NumberOfBases"), &bases) || bases < 3 ||
        bases > KA_MAX_OFF_BASES)
        return ka_fail(error, "the OFF header's NumberOfBases must be 3 to %d; the third is the pulse height",
                       KA_MAX_OFF_BASES);
    off->has_channel = ka_json_to_u32(ka_json_get(header, "ChannelNumberMatchingName"), &off->channel);
    off->record_size = (off->minor_version == 3 ? 36 : 32) + sizeof(float) * bases;
    return off->minor_version == 1 ||
           (skip_matrix(stream, header, "Projectors", error) && skip_matrix(stream, header, "Basis", error));
}

bool ka_off_open(ka_off *off, FILE *stream, ka_error *error)
{
    *off = (ka_off){0};
    ka_buffer text = {0};
    cJSON *header = NULL;
    if (read_header(stream, &text, error)) {
        header = ka_json_parse(text.data, text.size, error);
        if (!header)
            ka_fail_within(error, "not an OFF file");
    }
    bool opened = header && take_header(off, stream, header, error);
    if (opened)
        off->record = ka_allocate(off->record_size, 1);
    cJSON_Delete(header);
    ka_buffer_free(&text);
    return opened;
}

void ka_off_close(ka_off *off)
{
    free(off->record);
    *off = (ka_off){0};
}

static float finite_at(const char *record, size_t offset)
{
    float value = ka_get_f32(record, offset);
    return isfinite(value) ? value : NAN;
}

ka_read_status ka_off_next(ka_off *off, FILE *stream, ka_file_event *pulse, ka_error *error)
{
    clearerr_unlocked(stream);
    off->held += fread_unlocked(off->record + off->held, 1, off->record_size - off->held, stream);
    if (ferror_unlocked(stream)) {
        ka_fail(error, "%s", strerror(errno));
        return KA_READ_FAILED;
    }
    if (off->held < off->record_size)
        return KA_READ_END;
    off->held = 0;
    off->records++;
    const char *record = off->record;
    size_t residual = off->minor_version == 3 ? 32 : 28, coefficients = residual + sizeof(float);
    int64_t time_ns = ka_get_i64(record, 16);
    *pulse = (ka_file_event){.event = {.time_ns = time_ns ? time_ns : 1,
                                       .channel = off->channel,
                                       .kind = KA_PULSE_HEIGHTS,
                                       .value = finite_at(record, coefficients + 2 * sizeof(float)),
                                       .baseline = finite_at(record, 24),
                                       .residual = finite_at(record, residual),
                                       .phase = finite_at(record, coefficients + sizeof(float))},
                             .pulse_rms = NAN,
                             .pulse_average = NAN,
                             .peak_value = NAN,
                             .samples = ka_get_u32(record, 0),
                             .presamples = ka_get_u32(record, 4),
                             .frame = ka_get_i64(record, 8)};
    /* Records have no marks between them, so this is the only sign that bytes were lost or added. */
    if (time_ns >= 0 && pulse->samples < 1 << 24 && pulse->presamples < 1 << 24)
        return KA_READ_OK;
    ka_fail(error, "record %llu is damaged: its time or its length is impossible",
            (unsigned long long)off->records);
    return KA_READ_FAILED;
}

const char *ka_channel_in_name(const char *path, uint32_t *channel)
{
    const char *slash = strrchr(path, '/'), *found = NULL;
    for (const char *at = slash ? slash : path; (at = strstr(at, "_chan")); at++) {
        size_t digits = strspn(at + 5, "0123456789");
        if (digits >= 1 && digits <= 9) {
            *channel = (uint32_t)strtoul(at + 5, NULL, 10);
            found = at;
        }
    }
    return found;
}
