#include "tests/fuzz/fuzz.h"

#include "config/config_file.h"
#include "proto/base/channel_list.h"
#include "proto/dastard/address.h"

/* Keys that name a file or an endpoint are passed over; those files have their own fuzzers. */
static bool take(void *settings, const char *key, const char *value, ka_error *error)
{
    char *text = (char *)(value ? value : "true");
    if (strcmp(key, "dastard") == 0)
        return ka_dastard_address_parse(&(ka_dastard_address){0}, text, error);
    if (strcmp(key, "channels") == 0) {
        ka_channel_list list = {0};
        bool read = ka_channel_list_add(&list, text, error);
        require(read || list.count == 0);
        ka_channel_list_free(&list);
        return read;
    }
    const ka_setting *setting = ka_settings_find(key);
    return !setting || ka_setting_set(setting, settings, KA_TEXT_VALUE(text), error);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char name[] = "kalphad.conf";
    ka_error error = {0};
    ka_settings settings;
    ka_settings_init(&settings);
    if (!ka_config_file_read_from(ka_text_file_new(fuzz_stream(data, size), name), take, &settings, &error)) {
        require_reason(&error);
        require(strncmp(error.message, name, strlen(name)) == 0);
    } else if (ka_settings_check(&settings, &error)) {
        require_storable(&settings);
    } else {
        require_reason(&error);
    }
    return 0;
}
