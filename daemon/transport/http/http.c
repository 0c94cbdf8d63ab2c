/* The HTTP thread, and its message queues to and from the event loop. libmicrohttpd is called from the HTTP
 * thread alone. */
#include "transport/http/http.h"

#include "transport/http/listener.h"
#include "transport/http/routes.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* One of the two is set. */
typedef struct letter {
    struct letter *next;
    ka_http_request *request;
    ka_http_event *event;
} letter;

typedef struct {
    pthread_mutex_t lock;
    letter *first, *last;
} mailbox;

struct ka_http {
    ka_listener listener;
    ka_access *access;
    ka_routes *routes;
    void (*command)(void *user, const char *json, size_t size, bool may_change, ka_http_request *request);
    void *user;
    mailbox to_loop, to_thread;
    uv_async_t wake_loop;
    int wake_thread; /* an eventfd */
    pthread_t thread;
    atomic_bool stopping;
};

static void post(mailbox *box, letter content)
{
    letter *posted = ka_allocate(1, sizeof *posted);
    *posted = content;
    pthread_mutex_lock(&box->lock);
    *(box->first ? &box->last->next : &box->first) = posted;
    box->last = posted;
    pthread_mutex_unlock(&box->lock);
}

/* Pass each queued message to `handle`, oldest first. */
static void collect(ka_http *http, mailbox *box, void (*handle)(ka_http *, const letter *))
{
    pthread_mutex_lock(&box->lock);
    letter *next = box->first;
    box->first = NULL;
    pthread_mutex_unlock(&box->lock);
    while (next) {
        letter *opened = next;
        next = opened->next;
        handle(http, opened);
        free(opened);
    }
}

static void submit(ka_http *http, ka_http_request *request)
{
    post(&http->to_loop, (letter){.request = request});
    uv_async_send(&http->wake_loop);
}

static void pass_to_routes(ka_http *http, const letter *opened)
{
    if (opened->request) {
        ka_routes_finish(http->routes, opened->request);
    } else {
        ka_routes_publish(http->routes, opened->event);
        ka_http_event_release(opened->event);
    }
}

static void pass_to_handler(ka_http *http, const letter *opened)
{
    ka_http_request *request = opened->request;
    http->command(http->user, request->command.data, request->command.size, request->may_change, request);
}

static void on_wake(uv_async_t *handle)
{
    ka_http *http = handle->data;
    collect(http, &http->to_loop, pass_to_handler);
}

static void *serve(void *user)
{
    ka_http *http = user;
    struct pollfd watched[] = {{.fd = http->wake_thread, .events = POLLIN},
                               {.fd = ka_routes_descriptor(http->routes), .events = POLLIN}};
    while (!http->stopping) {
        eventfd_t count;
        if (poll(watched, 2, ka_routes_run(http->routes)) > 0 && watched[0].revents)
            eventfd_read(http->wake_thread, &count);
        collect(http, &http->to_thread, pass_to_routes);
    }
    return NULL;
}

static void release(ka_http *http)
{
    ka_routes_destroy(http->routes);
    ka_access_destroy(http->access);
    if (http->wake_thread >= 0)
        close(http->wake_thread);
}

static void on_closed(uv_handle_t *handle)
{
    free(handle->data);
}

static bool open_routes(ka_http *http, const ka_http_options *options, ka_error *error)
{
    if (!ka_listen(&http->listener, options->address, error))
        return false;
    http->access = ka_access_new(options, http->listener.on_loopback, error);
    if (!http->access) {
        close(http->listener.socket);
        return false;
    }
    http->routes = ka_routes_new(http->listener.socket, http->access, submit, http);
    return http->routes ||
           ka_fail_as(error, "unavailable", "cannot serve HTTP on %s: %s", options->address, strerror(errno));
}

ka_http *ka_http_new(uv_loop_t *loop, const ka_http_options *options, ka_error *error)
{
    ka_http *http = ka_allocate(1, sizeof *http);
    http->command = options->command;
    http->user = options->user;
    http->to_loop = http->to_thread = (mailbox){.lock = PTHREAD_MUTEX_INITIALIZER};
    http->wake_thread = -1;
    if (!open_routes(http, options, error)) {
        release(http);
        free(http);
        return NULL;
    }
    http->wake_thread = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    int cause = http->wake_thread < 0 ? errno : -uv_async_init(loop, &http->wake_loop, on_wake);
    bool has_handle = !cause;
    http->wake_loop.data = http;
    if (!cause)
        cause = pthread_create(&http->thread, NULL, serve, http);
    if (cause) {
        ka_fail_as(error, "unavailable", "cannot serve HTTP on %s: %s", options->address, strerror(cause));
        release(http);
        if (has_handle)
            uv_close((uv_handle_t *)&http->wake_loop, on_closed);
        else
            free(http);
        return NULL;
    }
    pthread_setname_np(http->thread, "http");
    return http;
}

void ka_http_destroy(ka_http *http)
{
    if (!http)
        return;
    http->stopping = true;
    eventfd_write(http->wake_thread, 1);
    pthread_join(http->thread, NULL);
    collect(http, &http->to_thread, pass_to_routes);
    collect(http, &http->to_loop, pass_to_routes);
    release(http);
    uv_close((uv_handle_t *)&http->wake_loop, on_closed);
}

const char *ka_http_address(const ka_http *http)
{
    return http->listener.address;
}

static void send_to_thread(ka_http *http, letter content)
{
    post(&http->to_thread, content);
    eventfd_write(http->wake_thread, 1);
}

void ka_http_reply(ka_http_request *request, const char *json, size_t size)
{
    ka_buffer_add(&request->reply, json, size);
    send_to_thread(request->http, (letter){.request = request});
}

void ka_http_publish(ka_http *http, const char *event_name, const char *json, size_t size)
{
    if (ka_http_has_listeners(http))
        send_to_thread(http, (letter){.event = ka_http_event_new(event_name, json, size)});
}

bool ka_http_has_listeners(const ka_http *http)
{
    return ka_routes_has_streams(http->routes);
}
