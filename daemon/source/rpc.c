#include "source/rpc.h"

#include "base/now.h"
#include "base/pump.h"
#include "proto/base/buffer.h"
#include "proto/dastard/status.h"

#include <stdlib.h>
#include <string.h>

/* The subscription must reach DASTARD before the call does. */
#define FIRST_DELAY_NS (KA_SECOND_NS / 20)
/* The waits between calls that bring no status double from the first to the longest. */
#define FIRST_WAIT_NS (2 * KA_SECOND_NS)
#define LONGEST_WAIT_NS (600 * KA_SECOND_NS)

typedef struct ka_rpc ka_rpc;

struct ka_rpc {
    ka_rpc **slot; /* NULL once cancelled */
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
    if (!uv_is_closing((uv_handle_t *)&rpc->stream))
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

static void call(ka_rpc **slot, uv_loop_t *loop, const char *address, unsigned port)
{
    ka_rpc *rpc = *slot = ka_allocate(1, sizeof *rpc);
    rpc->slot = slot;
    rpc->stream.data = rpc;
    uv_tcp_init(loop, &rpc->stream);
    char service[16];
    snprintf(service, sizeof service, "%u", port);
    struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM}, *found;
    if (getaddrinfo(address, service, &hints, &found) != 0) {
        finish(rpc);
        return;
    }
    if (uv_tcp_connect(&rpc->connection, &rpc->stream, found->ai_addr, on_connected))
        finish(rpc);
    freeaddrinfo(found);
}

void ka_asker_stop(ka_asker *asker)
{
    if (asker->call)
        finish(asker->call);
    *asker = (ka_asker){0};
}

void ka_asker_begin(ka_asker *asker, int64_t now_ns)
{
    ka_asker_stop(asker);
    asker->ask_at_ns = now_ns + FIRST_DELAY_NS;
}

void ka_asker_note_answer(ka_asker *asker)
{
    if (asker->calls)
        asker->ask_at_ns = 0;
}

bool ka_asker_awaits_reply(const ka_asker *asker)
{
    return asker->ask_at_ns && (!asker->calls || (asker->calls == 1 && asker->call));
}

void ka_asker_tick(ka_asker *asker, uv_loop_t *loop, const char *address, unsigned port, int64_t now_ns)
{
    if (!asker->ask_at_ns || now_ns < asker->ask_at_ns)
        return;
    if (asker->call)
        finish(asker->call);
    call(&asker->call, loop, address, port);
    asker->wait_ns = asker->calls++ ? 2 * asker->wait_ns : FIRST_WAIT_NS;
    asker->wait_ns = asker->wait_ns < LONGEST_WAIT_NS ? asker->wait_ns : LONGEST_WAIT_NS;
    asker->ask_at_ns = now_ns + asker->wait_ns;
}
