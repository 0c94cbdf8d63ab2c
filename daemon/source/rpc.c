#include "source/rpc.h"

#include "base/pump.h"
#include "proto/base/buffer.h"
#include "proto/dastard/status.h"

#include <stdlib.h>
#include <string.h>

struct ka_rpc {
    ka_rpc **slot; /* NULL once cancelled */
    bool resolving;
    uv_getaddrinfo_t lookup;
    uv_tcp_t stream;
    uv_connect_t connection;
    uv_write_t writing;
    char reply[512];
};

static void finish(ka_rpc *rpc)
{
    if (rpc->slot)
        *rpc->slot = NULL;
    rpc->slot = NULL;
    if (!rpc->resolving && !uv_is_closing((uv_handle_t *)&rpc->stream))
        uv_close((uv_handle_t *)&rpc->stream, ka_free_handle_data);
}

static void give_room(uv_handle_t *stream, size_t wanted, uv_buf_t *room)
{
    (void)wanted;
    ka_rpc *rpc = stream->data;
    *room = uv_buf_init(rpc->reply, sizeof rpc->reply);
}

static void on_reply(uv_stream_t *stream, ssize_t size, const uv_buf_t *room)
{
    (void)room;
    if (size != 0)
        finish(stream->data);
}

static void on_connected(uv_connect_t *connection, int status)
{
    ka_rpc *rpc = connection->handle->data;
    uv_buf_t call = uv_buf_init((char *)KA_SEND_ALL_STATUS, sizeof KA_SEND_ALL_STATUS - 1);
    if (status || !rpc->slot || uv_write(&rpc->writing, connection->handle, &call, 1, NULL) ||
        uv_read_start(connection->handle, give_room, on_reply))
        finish(rpc);
}

static void on_resolved(uv_getaddrinfo_t *lookup, int status, struct addrinfo *found)
{
    ka_rpc *rpc = lookup->data;
    rpc->resolving = false;
    if (status || !rpc->slot || uv_tcp_connect(&rpc->connection, &rpc->stream, found->ai_addr, on_connected))
        finish(rpc);
    uv_freeaddrinfo(found);
}

void ka_rpc_ask_status(ka_rpc **slot, uv_loop_t *loop, const char *host, unsigned port)
{
    ka_rpc *rpc = *slot = ka_allocate(1, sizeof *rpc);
    rpc->slot = slot;
    rpc->lookup.data = rpc->stream.data = rpc;
    uv_tcp_init(loop, &rpc->stream);
    char service[16];
    snprintf(service, sizeof service, "%u", port);
    /* The same family as ZeroMQ takes for the other two ports. */
    struct addrinfo hints = {.ai_family = strchr(host, ':') ? AF_INET6 : AF_INET, .ai_socktype = SOCK_STREAM};
    rpc->resolving = uv_getaddrinfo(loop, &rpc->lookup, on_resolved, host, service, &hints) == 0;
    if (!rpc->resolving)
        finish(rpc);
}

void ka_rpc_cancel(ka_rpc **slot)
{
    if (*slot)
        finish(*slot);
}
