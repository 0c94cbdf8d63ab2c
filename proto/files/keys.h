/* CURVE keys in files. A key is 40 characters of Z85, which is what ZeroMQ's socket options take.
 * A line holds a public key and an optional label, or `public-key = "KEY"` or `secret-key = "KEY"` as in
 * the certificates of CZMQ and pyzmq. '#' starts a comment: it can be inside a key, but never starts one. */
#ifndef KA_KEYS_H
#define KA_KEYS_H

#include "proto/base/buffer.h"
#include "proto/base/error.h"

enum { KA_KEY_LENGTH = 40, KA_MAX_ALLOWED_KEYS = 4096 };

typedef char ka_key[KA_KEY_LENGTH + 1];

typedef struct {
    ka_key public_key;
    ka_key secret_key; /* empty if the file has none */
} ka_keys;

/* Whether the whole text is a key. */
bool ka_key_is_valid(const char *text);

/* Read a file of one public key, or of a pair, which `need_secret` demands.
 * Returns false with an error that names the file, and never quotes it. */
bool ka_keys_read(ka_keys *keys, const char *path, bool need_secret, ka_error *error);

/* Add the text of a pair's file. */
void ka_keys_write(ka_buffer *out, const ka_keys *keys);

/* All zeros is empty. */
typedef struct {
    size_t count;
    ka_key *keys;
} ka_key_list;

/* Read a file of public keys into a new list, which may be empty. Returns false, with nothing to free and
 * the file and line in the error, on a line that is no key, and on a secret key. */
bool ka_key_list_read(ka_key_list *list, const char *path, ka_error *error);
bool ka_key_list_has(const ka_key_list *list, const char *public_key);
bool ka_key_list_covers(const ka_key_list *list, const ka_key_list *other);
void ka_key_list_free(ka_key_list *list);

#endif
