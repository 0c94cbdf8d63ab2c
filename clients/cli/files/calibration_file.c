#include "clients/cli/files/calibration_file.h"

#include "proto/files/text_file.h"
#include "proto/wire/calibration.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MAX_FILE_SIZE = 256 << 20 };

static bool is_calibrated(const cJSON *calibration)
{
    const char *state = ka_json_get_string(calibration, "state");
    return !state || strcmp(state, ka_calibration_state_name(KA_CALIBRATION_NONE)) != 0;
}

static bool take(cJSON *into, const cJSON *item, const ka_channel_list *channels, ka_error *error)
{
    uint32_t channel;
    ka_calibration checked;
    if (!ka_json_to_u32(ka_json_get(item, "channel"), &channel))
        return ka_fail(error, "not a calibration: it has no channel");
    if (!is_calibrated(item) || (channels->count && !ka_channel_list_has(channels, channel)))
        return true;
    if (!ka_calibration_from_json(&checked, item, error))
        return ka_fail_within(error, "channel %u", channel);
    cJSON_AddItemToArray(into, cJSON_Duplicate(item, true));
    return true;
}

static bool take_all(cJSON *into, const cJSON *value, const ka_channel_list *channels, ka_error *error)
{
    const cJSON *list = cJSON_IsArray(value) ? value : ka_json_get(value, "calibrations");
    if (!list)
        return take(into, value, channels, error);
    for (const cJSON *item = list->child; item; item = item->next) {
        if (!take(into, item, channels, error))
            return false;
    }
    return true;
}

static size_t line_of(const char *text, const char *at)
{
    size_t line = 1;
    for (; text < at; text++)
        line += *text == '\n';
    return line;
}

cJSON *ka_calibrations_read(const char *path, const ka_channel_list *channels, ka_error *error)
{
    ka_buffer text = {0};
    cJSON *all = cJSON_CreateArray();
    bool good = ka_text_file_read(path, MAX_FILE_SIZE, &text, error);
    for (const char *at = text.data, *end = NULL; good && *(at += strspn(at, " \t\n")); at = end) {
        cJSON *value = cJSON_ParseWithLengthOpts(at, text.size - (size_t)(at - text.data), &end, false);
        good = value ? take_all(all, value, channels, error)
                     : ka_fail(error, "not JSON; kalpha calibrate --export writes these files");
        if (!good)
            ka_fail_within(error, "%.200s:%zu", ka_file_name(path), line_of(text.data, value ? at : end));
        cJSON_Delete(value);
    }
    ka_buffer_free(&text);
    if (good && all->child)
        return all;
    if (good)
        ka_fail(error, "%.200s: holds no calibration%s", ka_file_name(path),
                channels->count ? " of those channels" : "");
    cJSON_Delete(all);
    return NULL;
}

/* A plain file is replaced in one step. A link or a device is written through. */
static bool save(const char *path, const ka_buffer *text, ka_error *error)
{
    if (strcmp(path, "-") == 0)
        return fwrite(text->data, text->size, 1, stdout) == 1 || ka_fail(error, "%s", strerror(errno));
    struct stat old;
    bool replace = lstat(path, &old) != 0 || S_ISREG(old.st_mode);
    ka_buffer draft = {0};
    ka_buffer_printf(&draft, "%s.%ld.part", path, (long)getpid());
    FILE *out = replace ? fopen(draft.data, "wxe") : fopen(path, "we");
    bool saved = out && fwrite(text->data, text->size, 1, out) == 1 && fflush(out) == 0 &&
                 (!replace || (fsync(fileno(out)) == 0 && rename(draft.data, path) == 0));
    if (!saved)
        ka_fail(error, "%.300s: %s", path, strerror(errno));
    if (out)
        fclose(out);
    if (out && replace && !saved)
        unlink(draft.data);
    ka_buffer_free(&draft);
    return saved;
}

bool ka_calibrations_write(const char *path, const cJSON *calibrations, size_t *written, ka_error *error)
{
    ka_buffer text = {0};
    *written = 0;
    for (const cJSON *one = calibrations->child; one; one = one->next) {
        char *json = is_calibrated(one) ? cJSON_PrintUnformatted(one) : NULL;
        if (json)
            ka_buffer_printf(&text, "%s\n", json);
        *written += json != NULL;
        cJSON_free(json);
    }
    bool saved = *written ? save(path, &text, error)
                          : ka_fail(error, "no channel is calibrated yet, so %.300s is not written", path);
    ka_buffer_free(&text);
    return saved;
}
