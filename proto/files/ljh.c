#include "proto/files/ljh.h"

#include "proto/base/bytes.h"
#include "proto/base/text.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

enum {
    BLOCK_BYTES = 128 << 10, /* few calls to the system, and still within a processor's cache */
    LINE_SIZE = 256,         /* longer lines are free text, and only their start is looked at */
    OLD_PRESAMPLES = 3,      /* programs before DASTARD wrote this many too few */
    TICK_NS = 4000
};

#define LATEST_TIME_S 9e9

typedef enum {
    VERSION,
    SOFTWARE,
    SOURCE,
    NAME,
    CHANNEL,
    WORD,
    PRESAMPLES,
    SAMPLES,
    TIMEBASE,
    OFFSET,
    KEYS
} key;

static const char *const keys[KEYS] = {"Save File Format Version",
                                       "Software Version",
                                       "Data source",
                                       "Channel name",
                                       "Channel",
                                       "Digitized Word Size in Bytes",
                                       "Presamples",
                                       "Total Samples",
                                       "Timebase",
                                       "Timestamp offset (s)"};

typedef struct {
    char values[KEYS][LINE_SIZE];
} header;

bool ka_is_ljh_name(const char *name)
{
    const char *extension = strrchr(name, '.');
    return extension && (strcasecmp(extension, ".ljh") == 0 || strcasecmp(extension, ".noi") == 0);
}

/* Old files have the operators' free text after the keys that name the file, and before those that describe
 * its records. So the first of the former counts, and the last of the latter. */
static void take_line(header *found, char *line)
{
    char *value = strchr(line, ':');
    if (!value)
        return;
    *value++ = '\0';
    for (key i = 0; i < KEYS; i++)
        if (strcasecmp(ka_text_trim(line), keys[i]) == 0 && (i >= PRESAMPLES || !*found->values[i]))
            snprintf(found->values[i], LINE_SIZE, "%s", ka_text_trim(value));
}

static bool ended(FILE *stream, size_t size, ka_error *error)
{
    if (ferror(stream))
        return ka_fail(error, "%s", strerror(errno));
    return ka_fail_as(error, "empty", "not a whole LJH file: it ends %s its header", size ? "in" : "before");
}

static bool read_header(FILE *stream, header *found, ka_error *error)
{
    char line[LINE_SIZE];
    size_t size = 0, length = 0;
    bool bare_returns = false;
    for (int c, previous = 0; (c = getc_unlocked(stream)) != EOF; previous = c, size++) {
        if (size < strlen(KA_LJH_MAGIC) && c != KA_LJH_MAGIC[size])
            return ka_fail(error, "not an LJH file: its header does not begin with " KA_LJH_MAGIC);
        if (size == KA_MAX_LJH_HEADER_SIZE)
            return ka_fail(error, "not an LJH file: no #End of Header in %d bytes", KA_MAX_LJH_HEADER_SIZE);
        if (previous == '\r')
            bare_returns = c != '\n';
        if (c != '\r' && c != '\n') {
            line[length] = (char)(c && c < 0x80 ? c : '?');
            length += length + 1 < LINE_SIZE;
            continue;
        }
        line[length] = '\0';
        length = 0;
        if (strcasecmp(ka_text_trim(line), "#End of Header") != 0) {
            take_line(found, line);
            continue;
        }
        /* A record may begin with the byte of a line feed, so the earlier lines say whether one is due. */
        if (c == '\r' && !bare_returns && (c = getc_unlocked(stream)) != '\n')
            return c == EOF ? ended(stream, size, error) : ungetc(c, stream) == c;
        return true;
    }
    return ended(stream, size, error);
}

static bool read_number(const header *found, key wanted, double low, double high, double *value,
                        ka_error *error)
{
    const char *text = found->values[wanted];
    bool whole = wanted < TIMEBASE;
    if (!*text)
        return ka_fail(error, "the LJH header has no %s", keys[wanted]);
    return (ka_text_to_double(text, value) && *value >= low && *value <= high &&
            (!whole || *value == floor(*value))) ||
           ka_fail(error, "the LJH header's %s is \"%.40s\", not a %snumber from %.10g to %.10g",
                   keys[wanted], text, whole ? "whole " : "", low, high);
}

static bool take_header(ka_ljh *ljh, const header *found, ka_error *error)
{
    const char *version = found->values[VERSION], *word = found->values[WORD];
    if (strncmp(version, "2.", 2) != 0 || version[2] < '0' || version[2] > '2' ||
        (version[3] && version[3] != '.'))
        return ka_fail(error, "the LJH header's %s is \"%.20s\"; known are 2.0 to 2.2", keys[VERSION],
                       version);
    if (*word && strcmp(word, "2") != 0)
        return ka_fail(error, "the LJH header's %s is \"%.20s\"; only 16-bit samples are known", keys[WORD],
                       word);
    ljh->minor_version = version[2] - '0';
    double samples = 0, presamples = 0, period_s = 0, offset_s = 0, channel = 0;
    ljh->has_channel = *found->values[CHANNEL];
    bool has_offset = ljh->minor_version < 2 && *found->values[OFFSET];
    if (!read_number(found, SAMPLES, 1, KA_MAX_RECORD_SAMPLES, &samples, error) ||
        !read_number(found, PRESAMPLES, 0, samples, &presamples, error) ||
        !read_number(found, TIMEBASE, 1e-12, 1e3, &period_s, error) ||
        (ljh->has_channel && !read_number(found, CHANNEL, 0, UINT32_MAX, &channel, error)) ||
        (has_offset && !read_number(found, OFFSET, 0, LATEST_TIME_S, &offset_s, error)))
        return false;
    if (!strcasestr(found->values[SOFTWARE], "DASTARD"))
        presamples = fmin(presamples + OLD_PRESAMPLES, samples);
    ljh->channel = (uint32_t)channel;
    ljh->offset_ns = (int64_t)llround(offset_s * 1e6) * 1000;
    ljh->form = (ka_record_form){.samples = (uint32_t)samples,
                                 .presamples = (uint32_t)presamples,
                                 .is_signed = strcasecmp(found->values[SOURCE], "Roach") == 0 ||
                                              strncasecmp(found->values[NAME], "err", 3) == 0,
                                 .period_s = (float)period_s};
    ljh->record_size = (ljh->minor_version == 2 ? 16 : 6) + ljh->form.samples * sizeof(uint16_t);
    return true;
}

bool ka_ljh_open(ka_ljh *ljh, FILE *stream, ka_error *error)
{
    *ljh = (ka_ljh){0};
    header found = {0};
    if (!read_header(stream, &found, error) || !take_header(ljh, &found, error))
        return false;
    /* A pipe must give each record as it comes. */
    struct stat about;
    bool regular = fileno(stream) >= 0 && fstat(fileno(stream), &about) == 0 && S_ISREG(about.st_mode);
    ljh->block_size = ljh->record_size * (regular ? BLOCK_BYTES / ljh->record_size : 1);
    ljh->block = ka_allocate(ljh->block_size, 1);
    return true;
}

void ka_ljh_close(ka_ljh *ljh)
{
    free(ljh->block);
    *ljh = (ka_ljh){0};
}

/* -1 if it is impossible. */
static int64_t time_of(const ka_ljh *ljh, const char *bytes)
{
    if (ljh->minor_version < 2)
        return ljh->offset_ns + (int64_t)ka_get_u32(bytes, 2) * 1000000 +
               (ljh->minor_version == 1 ? (unsigned char)bytes[0] * TICK_NS : 0);
    int64_t time_us = ka_get_i64(bytes, 8);
    return time_us >= 0 && (double)time_us <= LATEST_TIME_S * 1e6 ? time_us * 1000 : -1;
}

ka_read_status ka_ljh_next(ka_ljh *ljh, FILE *stream, ka_pulse_record *record, ka_error *error)
{
    if (ljh->end - ljh->next < ljh->record_size) {
        ljh->end -= ljh->next;
        memmove(ljh->block, ljh->block + ljh->next, ljh->end);
        ljh->next = 0;
        clearerr_unlocked(stream);
        size_t got = fread_unlocked(ljh->block + ljh->end, 1, ljh->block_size - ljh->end, stream);
        ljh->end += got;
        if (ljh->bytes_read)
            *ljh->bytes_read += got;
        if (ferror_unlocked(stream)) {
            ka_fail(error, "%s", strerror(errno));
            return KA_READ_FAILED;
        }
        if (ljh->end < ljh->record_size)
            return KA_READ_END;
    }
    const char *bytes = ljh->block + ljh->next;
    int64_t time_ns = time_of(ljh, bytes);
    ljh->next += ljh->record_size;
    ljh->records++;
    *record = (ka_pulse_record){time_ns ? time_ns : 1, ljh->form,
                                ljh->block + ljh->next - ljh->form.samples * sizeof(uint16_t)};
    if (time_ns >= 0)
        return KA_READ_OK;
    /* Records have no marks between them, so this is the only sign that bytes were lost or added. */
    ka_fail(error,
            "record %llu has an impossible time: the file is damaged, or its records' length is not the "
            "header's Total Samples, %u",
            (unsigned long long)ljh->records, ljh->form.samples);
    return KA_READ_FAILED;
}
