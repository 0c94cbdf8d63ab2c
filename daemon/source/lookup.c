#include "source/lookup.h"

#include "proto/base/buffer.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

struct ka_lookup {
    atomic_int owners;
    atomic_bool ended; /* the thread has written `problem` or `address` */
    int problem;
    struct in_addr address;
    char *name;
};

void ka_lookup_destroy(ka_lookup *lookup)
{
    if (!lookup || atomic_fetch_sub(&lookup->owners, 1) > 1)
        return;
    free(lookup->name);
    free(lookup);
}

static void *look_up(void *context)
{
    ka_lookup *lookup = context;
    struct addrinfo hints = {.ai_family = AF_INET, .ai_socktype = SOCK_STREAM}, *found;
    lookup->problem = getaddrinfo(lookup->name, NULL, &hints, &found);
    if (!lookup->problem) {
        lookup->address = ((const struct sockaddr_in *)(const void *)found->ai_addr)->sin_addr;
        freeaddrinfo(found);
    }
    lookup->ended = true;
    ka_lookup_destroy(lookup);
    return NULL;
}

ka_lookup *ka_lookup_start(const char *name)
{
    ka_lookup *lookup = ka_allocate(1, sizeof *lookup);
    lookup->name = ka_copy_text(name);
    lookup->owners = 2;
    pthread_t thread;
    if (pthread_create(&thread, NULL, look_up, lookup) == 0) {
        pthread_detach(thread);
    } else {
        lookup->owners = 1;
        lookup->problem = EAI_AGAIN;
        lookup->ended = true;
    }
    return lookup;
}

ka_lookup_state ka_lookup_poll(const ka_lookup *lookup, char address[INET_ADDRSTRLEN], ka_error *error)
{
    if (!lookup->ended)
        return KA_LOOKUP_WAITING;
    if (lookup->problem) {
        ka_fail(error, "cannot find the address of %.200s: %s", lookup->name, gai_strerror(lookup->problem));
        return KA_LOOKUP_FAILED;
    }
    inet_ntop(AF_INET, &lookup->address, address, INET_ADDRSTRLEN);
    return KA_LOOKUP_FOUND;
}
