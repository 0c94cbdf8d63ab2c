/* The schemas, the example settings file and the help, held against the tables. */
#include "unit.h"

#include "commands/table.h"
#include "proto/base/text.h"
#include "proto/files/text_file.h"

#include <stdlib.h>
#include <string.h>

static ka_error error;

static char *read_file(const char *name)
{
    char path[1024];
    ka_buffer text = {0};
    snprintf(path, sizeof path, KALPHA_SOURCE_DIR "/%s", name);
    if (!ka_text_file_read(path, 1 << 20, &text, &error))
        fail_msg("%s", error.message);
    return text.data;
}

static cJSON *read_schema(const char *prefix, const char *name)
{
    char path[128];
    snprintf(path, sizeof path, "proto/schemas/%s%s.json", prefix, name);
    char *text = read_file(path);
    cJSON *schema = cJSON_Parse(text);
    free(text);
    assert_non_null(schema);
    return schema;
}

static void assert_member(const cJSON *object, const char *key, const char *where)
{
    if (!cJSON_GetObjectItemCaseSensitive(object, key))
        fail_msg("the schema of %s lacks %s", where, key);
}

static void assert_mentions(const char *text, const char *where, const char *before, const char *word,
                            const char *after)
{
    char wanted[256];
    snprintf(wanted, sizeof wanted, "%s%s%s", before, word, after);
    if (!strstr(text, wanted))
        fail_msg("%s lacks \"%s\"", where, wanted);
}

static void check_form(const ka_request_form *form, const cJSON *properties)
{
    for (const cJSON *item = properties->child; item; item = item->next) {
        if (!ka_request_form_has_key(form, item->string))
            fail_msg("%s takes no %s", form->name, item->string);
    }
    char *keys = ka_copy_text(form->keys ? form->keys : ""), *rest = NULL;
    for (char *key = strtok_r(keys, " ", &rest); key; key = strtok_r(NULL, " ", &rest))
        assert_member(properties, key, form->name);
    free(keys);
    for (const ka_setting *setting = NULL; (setting = ka_settings_next(setting));) {
        if (ka_request_form_has_key(form, setting->key))
            assert_member(properties, setting->key, form->name);
    }
}

TEST(each_command_has_its_schemas_and_its_place_in_the_manual)
{
    cJSON *schema = read_schema("", "request");
    char *manual = read_file("docs/protocol.md");
    const cJSON *form = ka_json_get(schema, "anyOf")->child;
    for (const ka_command_type *const *type = ka_command_types; *type; type++, form = form->next) {
        const char *name = (*type)->form.name;
        assert_non_null(form);
        const cJSON *properties = ka_json_get(form, "properties");
        assert_string_equal(ka_json_get_string(ka_json_get(properties, "cmd"), "const"), name);
        check_form(&(*type)->form, properties);
        cJSON_Delete(read_schema("reply-", name));
        assert_mentions(manual, "docs/protocol.md", "`", name, "`");
    }
    assert_null(form);
    free(manual);
    cJSON_Delete(schema);
}

static bool writes(const char *json)
{
    ka_request request;
    const ka_command_type *type = ka_command_parse(&request, json, strlen(json), &error);
    assert_non_null(type);
    bool answer = ka_command_writes(type, &request);
    ka_request_free(&request);
    return answer;
}

TEST(a_command_writes_unless_its_row_says_otherwise)
{
    assert_true(ka_command_writes(&(ka_command_type){.form.name = "new"}, &(ka_request){0}));
    assert_true(writes("{\"cmd\": \"reset\"}"));
    assert_true(writes("{\"cmd\": \"mark\", \"text\": \"x\"}"));
    assert_true(writes("{\"cmd\": \"configure\", \"hold\": null}"));
    assert_true(writes("{\"cmd\": \"calibrate\", \"relearn\": true}"));
    assert_false(writes("{\"cmd\": \"configure\", \"id\": 1}"));
    assert_false(writes("{\"cmd\": \"calibrate\", \"channels\": [1]}"));
    assert_false(writes("{\"cmd\": \"refit\", \"tail\": true}"));
}

TEST(the_settings_schema_has_each_setting_and_no_other)
{
    cJSON *schema = read_schema("", "settings");
    const cJSON *properties = ka_json_get(schema, "properties");
    int count = 1; /* `disabled` */
    for (const ka_setting *setting = NULL; (setting = ka_settings_next(setting)); count++) {
        assert_member(properties, setting->key, "the settings");
        assert_true(ka_text_same_key(setting->key, setting->flag));
    }
    assert_int_equal(cJSON_GetArraySize(properties), count);
    assert_int_equal(cJSON_GetArraySize(ka_json_get(schema, "required")), count);
    cJSON_Delete(schema);
}

TEST(the_help_and_the_example_file_have_each_setting_and_source)
{
    char *example = read_file("systemd/kalphad.conf"), *help = NULL;
    size_t size;
    FILE *stream = open_memstream(&help, &size);
    ka_options_help(stream);
    fclose(stream);
    for (const ka_setting *setting = NULL; (setting = ka_settings_next(setting));) {
        if (!setting->not_in_kalphad) {
            assert_mentions(help, "the help", "\n  --", setting->flag, " ");
            assert_mentions(example, "kalphad.conf", "", setting->flag, " = ");
        }
    }
    for (const ka_source_kind *const *kind = ka_source_kinds; *kind; kind++) {
        assert_mentions(help, "the help", "\n  --", (*kind)->flag, " ");
        assert_mentions(example, "kalphad.conf", "", (*kind)->flag, " = ");
    }
    free(help);
    free(example);
}

TEST(the_defaults_in_the_help_are_the_real_ones)
{
    ka_settings settings;
    ka_settings_init(&settings);
    cJSON *defaults = ka_settings_json(&settings);
    for (const ka_setting *setting = NULL; (setting = ka_settings_next(setting));) {
        if (setting->usual && !strchr(setting->usual, ' ')) /* a value, and not a description */
            assert_true(ka_setting_set(setting, &settings, KA_TEXT_VALUE(setting->usual), &error));
    }
    cJSON *stated = ka_settings_json(&settings);
    assert_true(cJSON_Compare(defaults, stated, true));
    cJSON_Delete(defaults);
    cJSON_Delete(stated);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_command_has_its_schemas_and_its_place_in_the_manual),
        cmocka_unit_test(a_command_writes_unless_its_row_says_otherwise),
        cmocka_unit_test(the_settings_schema_has_each_setting_and_no_other),
        cmocka_unit_test(the_help_and_the_example_file_have_each_setting_and_source),
        cmocka_unit_test(the_defaults_in_the_help_are_the_real_ones)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
