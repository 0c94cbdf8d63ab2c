#include "unit.h"

#include "proto/files/keys.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zmq.h>

#define PLAIN "0123456789abcdefghijklmnopqrstuvwxyzABCD"
#define HASHED "a#b#c0####=1234.-:+=^!/*?&<>()[]{}@0%$#="

typedef struct {
    char path[32];
} scratch;

static scratch save(const char *text)
{
    scratch file = {"/tmp/kalpha-keys-XXXXXX"};
    int descriptor = mkstemp(file.path);
    assert_int_equal(write(descriptor, text, strlen(text)), strlen(text));
    close(descriptor);
    return file;
}

static bool read_list(const char *text, ka_key_list *list, ka_error *error)
{
    scratch file = save(text);
    bool good = ka_key_list_read(list, file.path, error);
    unlink(file.path);
    return good;
}

static bool read_keys(const char *text, bool need_secret, ka_keys *keys, ka_error *error)
{
    scratch file = save(text);
    bool good = ka_keys_read(keys, file.path, need_secret, error);
    unlink(file.path);
    return good;
}

TEST(pairs_come_back_as_written)
{
    for (int i = 0; i < 100; i++) {
        ka_keys made, back;
        ka_error error;
        ka_buffer text = {0};
        assert_int_equal(zmq_curve_keypair(made.public_key, made.secret_key), 0);
        ka_keys_write(&text, &made);
        assert_true(read_keys(text.data, true, &back, &error));
        assert_memory_equal(&made, &back, sizeof made);
        ka_buffer_free(&text);
    }
}

TEST(a_hash_inside_a_key_is_no_comment)
{
    ka_key_list list;
    ka_error error;
    assert_true(
        read_list("\xef\xbb\xbf# the lab\r\n\r\n  " HASHED "  # a laptop\r\n#" PLAIN "\r\n", &list, &error));
    assert_int_equal(list.count, 1);
    assert_true(ka_key_list_has(&list, HASHED));
    assert_false(ka_key_list_has(&list, PLAIN));
    ka_key_list_free(&list);
}

TEST(certificates_and_bare_keys_can_be_concatenated)
{
    ka_key_list list;
    ka_error error;
    assert_true(read_list("metadata\n    name = \"desk\"\ncurve\n    public-key = \"" HASHED "\"\n" PLAIN
                          " wall screen",
                          &list, &error));
    assert_int_equal(list.count, 2);
    assert_true(ka_key_list_has(&list, HASHED) && ka_key_list_has(&list, PLAIN));
    ka_key_list_free(&list);
}

TEST(a_wrong_line_is_named_and_never_quoted)
{
    static const char *const texts[] = {PLAIN "\n" PLAIN "0\n", PLAIN "\n0123456789\n",
                                        PLAIN "\nsecret-key = \"" PLAIN "\"\n",
                                        PLAIN "\n%%%%%56789abcdefghijklmnopqrstuvwxyzABCD\n"};
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++) {
        ka_key_list list;
        ka_error error;
        assert_false(read_list(texts[i], &list, &error));
        assert_non_null(strstr(error.message, ":2: "));
        assert_null(strstr(error.message, "56789"));
        assert_int_equal(list.count, 0);
    }
}

TEST(a_key_file_holds_one_key)
{
    ka_keys keys;
    ka_error error;
    assert_true(read_keys(PLAIN "\n", false, &keys, &error));
    assert_string_equal(keys.secret_key, "");
    assert_false(read_keys(PLAIN "\n", true, &keys, &error));
    assert_non_null(strstr(error.message, "no secret key"));
    assert_false(read_keys(PLAIN "\n" HASHED "\n", false, &keys, &error));
    assert_false(read_keys("", false, &keys, &error));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(pairs_come_back_as_written), cmocka_unit_test(a_hash_inside_a_key_is_no_comment),
        cmocka_unit_test(certificates_and_bare_keys_can_be_concatenated),
        cmocka_unit_test(a_wrong_line_is_named_and_never_quoted), cmocka_unit_test(a_key_file_holds_one_key)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
