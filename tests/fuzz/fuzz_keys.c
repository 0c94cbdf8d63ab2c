#include "tests/fuzz/fuzz.h"

#include "proto/files/keys.h"

#include <sys/mman.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char path[40];
    int file = memfd_create("keys", 0);
    require(file >= 0 && write(file, data, size) == (ssize_t)size);
    snprintf(path, sizeof path, "/dev/fd/%d", file);
    ka_error error = {0};
    ka_keys keys;
    if (ka_keys_read(&keys, path, size % 2, &error))
        require(ka_key_is_valid(keys.public_key) && (size % 2 == 0 || ka_key_is_valid(keys.secret_key)));
    else
        require_reason(&error);
    ka_key_list list;
    if (ka_key_list_read(&list, path, &error)) {
        for (size_t i = 0; i < list.count; i++)
            require(ka_key_is_valid(list.keys[i]) && ka_key_list_has(&list, list.keys[i]));
        ka_key_list_free(&list);
    }
    close(file);
    return 0;
}
