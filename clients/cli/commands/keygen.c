#include "clients/cli/base/cli.h"
#include "proto/files/keys.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>
#include <zmq.h>

/* Leaves no file behind if it fails, and never touches one that exists. */
static bool create(const char *path, mode_t mode, const ka_buffer *text, ka_error *error)
{
    int file = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    if (file < 0)
        return ka_fail(error, "%.300s: %s", path,
                       errno == EEXIST ? "exists already, and keys are never overwritten" : strerror(errno));
    errno = ENOSPC; /* a short write sets none */
    bool written = write(file, text->data, text->size) == (ssize_t)text->size && fsync(file) == 0;
    if (!written) {
        ka_fail(error, "%.300s: %s", path, strerror(errno));
        unlink(path);
    }
    close(file);
    return written;
}

static int run(int argc, char **argv)
{
    int first = ka_parse_flags(argc, argv, (const ka_flag[]){KA_END_FLAGS});
    if (argc - first != 1 || !*argv[first])
        return ka_wrong_usage("give one NAME, for NAME.key and NAME.pub");
    ka_keys keys;
    if (zmq_curve_keypair(keys.public_key, keys.secret_key) != 0)
        return ka_failure("this libzmq was built without CURVE");
    const char *name = argv[first], *dot = strrchr(name, '.');
    int length = (int)(dot && strcmp(dot, ".key") == 0 ? (size_t)(dot - name) : strlen(name));
    ka_buffer secret_path = {0}, public_path = {0}, pair = {0}, public = {0};
    ka_buffer_printf(&secret_path, "%.*s.key", length, name);
    ka_buffer_printf(&public_path, "%.*s.pub", length, name);
    ka_keys_write(&pair, &keys);
    ka_buffer_printf(&public, "%s\n", keys.public_key);
    ka_error error;
    bool made = create(secret_path.data, 0600, &pair, &error);
    if (made && !create(public_path.data, 0644, &public, &error)) {
        unlink(secret_path.data);
        made = false;
    }
    if (made) {
        ka_note("wrote %s, which is secret, and %s", secret_path.data, public_path.data);
        puts(keys.public_key);
    }
    ka_buffer_free(&secret_path);
    ka_buffer_free(&public_path);
    ka_buffer_free(&pair);
    ka_buffer_free(&public);
    return made ? KA_EXIT_OK : ka_failure("%s", error.message);
}

const ka_command ka_command_keygen = {"keygen", "NAME", "make a CURVE key pair, NAME.key and NAME.pub", run};
