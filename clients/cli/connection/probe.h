/* ZeroMQ retries a failed connection in silence. This finds out why it fails. */
#ifndef KA_PROBE_H
#define KA_PROBE_H

/* Connect once to a tcp:// or ipc:// endpoint, and hang up. Returns a static reason if that certainly fails,
 * such as "Connection refused", and NULL if it works or takes long. */
const char *ka_probe(const char *endpoint);

#endif
