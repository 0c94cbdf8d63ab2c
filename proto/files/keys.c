#include "proto/files/keys.h"

#include "proto/files/text_file.h"

#include <stdlib.h>
#include <string.h>

static const char z85[] =
    "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#";

/* Each five characters are a 32-bit number in base 85. */
bool ka_key_is_valid(const char *text)
{
    if (strspn(text, z85) != KA_KEY_LENGTH || text[KA_KEY_LENGTH])
        return false;
    for (size_t group = 0; group < KA_KEY_LENGTH; group += 5) {
        uint64_t number = 0;
        for (size_t i = group; i < group + 5; i++)
            number = number * 85 + (uint64_t)(strchr(z85, text[i]) - z85);
        if (number > UINT32_MAX)
            return false;
    }
    return true;
}

/* What follows "name =" at the start of a line, or NULL. */
static char *value_of(char *line, const char *name)
{
    if (strncmp(line, name, strlen(name)) != 0)
        return NULL;
    line += strlen(name);
    line += strspn(line, " \t");
    return *line == '=' ? line + 1 + strspn(line + 1, " \t") : NULL;
}

/* Add the line's key, if it has one, to `publics` or `secret`. */
static bool read_line(char *line, bool *in_metadata, ka_key_list *publics, char *secret, ka_error *error)
{
    bool indented = *line == ' ' || *line == '\t';
    line = ka_text_trim(line);
    if (!*line || *line == '#' || (*in_metadata && indented && strstr(line, " = ")))
        return true;
    *in_metadata = strcmp(line, "metadata") == 0;
    if (*in_metadata || strcmp(line, "curve") == 0)
        return true;
    char *secret_text = value_of(line, "secret-key"), *public_text = value_of(line, "public-key");
    char *key = secret_text ? secret_text : public_text ? public_text : line;
    key += *key == '"' || *key == '\'';
    key[strspn(key, z85)] = '\0';
    if (!ka_key_is_valid(key))
        return ka_fail(error, "not a key, which is 40 characters of Z85; kalpha keygen makes them");
    if (secret_text && !secret)
        return ka_fail(error, "a secret key does not belong in this list; add the .pub file");
    if (secret_text) {
        memcpy(secret, key, sizeof(ka_key));
        return true;
    }
    if (publics->count == KA_MAX_ALLOWED_KEYS)
        return ka_fail(error, "more than %d keys", KA_MAX_ALLOWED_KEYS);
    publics->keys = ka_resize(publics->keys, publics->count + 1, sizeof(ka_key));
    memcpy(publics->keys[publics->count++], key, sizeof(ka_key));
    return true;
}

static bool read_file(const char *path, ka_key_list *publics, char *secret, ka_error *error)
{
    *publics = (ka_key_list){0};
    ka_text_file *file = ka_text_file_open(path, error);
    if (!file)
        return false;
    ka_read_status status;
    bool in_metadata = false;
    for (char *line; (status = ka_text_file_next(file, &line, error)) == KA_READ_OK;) {
        if (!read_line(line, &in_metadata, publics, secret, error)) {
            ka_text_file_blame(file, error);
            break;
        }
    }
    ka_text_file_destroy(file);
    if (status != KA_READ_END)
        ka_key_list_free(publics);
    return status == KA_READ_END;
}

bool ka_keys_read(ka_keys *keys, const char *path, bool need_secret, ka_error *error)
{
    *keys = (ka_keys){0};
    ka_key_list publics;
    if (!read_file(path, &publics, keys->secret_key, error))
        return false;
    size_t count = publics.count;
    if (count == 1)
        memcpy(keys->public_key, publics.keys[0], sizeof(ka_key));
    ka_key_list_free(&publics);
    if (count != 1)
        return ka_fail(error, "%.300s: holds %zu public keys, not one", path, count);
    return !need_secret || *keys->secret_key ||
           ka_fail(error, "%.300s: holds no secret key; give the .key file", path);
}

void ka_keys_write(ka_buffer *out, const ka_keys *keys)
{
    ka_buffer_printf(out,
                     "# A CURVE key pair. Keep this file to yourself, and hand out the .pub file.\n"
                     "curve\n    public-key = \"%s\"\n    secret-key = \"%s\"\n",
                     keys->public_key, keys->secret_key);
}

bool ka_key_list_read(ka_key_list *list, const char *path, ka_error *error)
{
    return read_file(path, list, NULL, error);
}

bool ka_key_list_has(const ka_key_list *list, const char *public_key)
{
    for (size_t i = 0; i < list->count; i++) {
        if (strcmp(list->keys[i], public_key) == 0)
            return true;
    }
    return false;
}

bool ka_key_list_covers(const ka_key_list *list, const ka_key_list *other)
{
    for (size_t i = 0; i < other->count; i++) {
        if (!ka_key_list_has(list, other->keys[i]))
            return false;
    }
    return true;
}

void ka_key_list_free(ka_key_list *list)
{
    free(list->keys);
    *list = (ka_key_list){0};
}
