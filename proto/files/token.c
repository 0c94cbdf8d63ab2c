#include "proto/files/token.h"

#include "proto/files/text_file.h"

#include <string.h>

enum { MAX_TOKEN = 1024 };

bool ka_token_check(const char *token, ka_error *error)
{
    size_t size = strlen(token);
    if (!size)
        return ka_fail(error, "the token is empty");
    if (size > MAX_TOKEN)
        return ka_fail(error, "the token is longer than %d characters", MAX_TOKEN);
    for (size_t i = 0; i < size; i++)
        if (token[i] <= ' ' || token[i] > '~')
            return ka_fail(error, "the token must be one word of printable ASCII");
    return true;
}

char *ka_token_read(const char *path, ka_error *error)
{
    ka_buffer text = {0};
    char *token = NULL;
    if (ka_text_file_read(path, 16 * MAX_TOKEN, &text, error)) {
        const char *word = ka_text_trim(text.data);
        if (ka_token_check(word, error))
            token = ka_copy_text(word);
        else
            ka_fail_within(error, "%s", path);
    }
    ka_buffer_free(&text);
    return token;
}
