/*
 * libevent 2.1 sets no limit on connections, and accepts until none is waiting. It does ask us for
 * each connection's bufferevent, and that is where both are bounded.
 */
#include "trader/http.h"

#include "common/net/net.h"

#include <errno.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    BACKLOG = 64,
};

static const struct timeval accept_pause = {.tv_usec = 2000}, tick = {.tv_sec = 1};

struct http {
    struct evhttp *server;
    struct evconnlistener *listener; /* the server's */
    struct event *resume;
    struct bufferevent *streams[HTTP_CONNECTIONS_MAX]; /* a reference to each, the oldest first */
    size_t count;
    http_fn *serve;
    void *user;
};

/* The socket stays readable while accept() lacks resources. The next tick tries again. */
static void on_accept_error(struct evconnlistener *listener, void *server)
{
    (void)server;
    evconnlistener_disable(listener);
}

/* The server clears a stream's callbacks as it lets go of it. */
static bool is_in_use(struct bufferevent *stream)
{
    bufferevent_event_cb on_event = NULL;

    bufferevent_getcb(stream, NULL, NULL, &on_event, NULL);
    return on_event != NULL;
}

static void forget_finished(struct http *http)
{
    size_t kept = 0;

    for (size_t i = 0; i < http->count; i++) {
        if (is_in_use(http->streams[i]))
            http->streams[kept++] = http->streams[i];
        else
            bufferevent_decref(http->streams[i]);
    }
    http->count = kept;
}

static void on_resume(evutil_socket_t fd, short what, void *argument)
{
    struct http *http = argument;

    (void)fd, (void)what;
    forget_finished(http);
    evconnlistener_enable(http->listener);
    event_add(http->resume, &tick);
}

/*
 * A stream watches its socket until the last reference has gone, so it must be the one to close
 * it. Otherwise the number could pass to a control connection, which would then never be read.
 */
static struct bufferevent *make_stream(struct event_base *base, void *argument)
{
    struct http *http = argument;
    struct bufferevent *stream = bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);

    if (event_add(http->resume, &accept_pause) == 0)
        evconnlistener_disable(http->listener);
    forget_finished(http);
    if (http->count == HTTP_CONNECTIONS_MAX) {
        bufferevent_trigger_event(http->streams[0], BEV_EVENT_READING | BEV_EVENT_TIMEOUT, 0);
        forget_finished(http);
    }
    if (stream && http->count < HTTP_CONNECTIONS_MAX) {
        bufferevent_setwatermark(stream, EV_READ, 0, 2 * (size_t)HTTP_HEADER_MAX_BYTES);
        bufferevent_incref(stream);
        http->streams[http->count++] = stream;
    }
    return stream;
}

static void on_request(struct evhttp_request *request, void *argument)
{
    const struct http *http = argument;

    evhttp_add_header(evhttp_request_get_output_headers(request), "Connection", "close");
    http->serve(request, http->user);
}

static int start_listening(struct http *http, struct event_base *base, struct addr *addr)
{
    int fd = net_bind(addr, SOCK_STREAM);

    if (fd < 0)
        return fd;
    errno = 0;
    http->listener = evconnlistener_new(base, NULL, NULL,
                                        LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, BACKLOG, fd);
    if (!http->listener) {
        int error = errno ? -errno : -ENOMEM;

        close(fd);
        return error;
    }
    if (!evhttp_bind_listener(http->server, http->listener)) {
        evconnlistener_free(http->listener);
        return -ENOMEM;
    }
    evconnlistener_set_error_cb(http->listener, on_accept_error);
    addr->port = net_local_addr(fd).port;
    return event_add(http->resume, &tick) == 0 ? 0 : -ENOMEM;
}

static int http_init(struct http *http, struct event_base *base, struct addr *addr)
{
    http->resume = evtimer_new(base, on_resume, http);
    http->server = evhttp_new(base);
    if (!http->resume || !http->server)
        return -ENOMEM;
    evhttp_set_allowed_methods(http->server, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
    evhttp_set_max_headers_size(http->server, HTTP_HEADER_MAX_BYTES);
    evhttp_set_max_body_size(http->server, 0);
    evhttp_set_timeout(http->server, HTTP_IDLE_S);
    evhttp_set_bevcb(http->server, make_stream, http);
    evhttp_set_gencb(http->server, on_request, http);
    return start_listening(http, base, addr);
}

int http_new(struct event_base *base, struct addr *addr, http_fn *serve, void *user,
             struct http **http)
{
    struct http *made = malloc(sizeof(*made));

    if (!made)
        return -ENOMEM;
    *made = (struct http){.serve = serve, .user = user};

    int error = http_init(made, base, addr);

    if (error)
        http_free(made);
    else
        *http = made;
    return error;
}

void http_free(struct http *http)
{
    if (!http)
        return;
    if (http->server)
        evhttp_free(http->server);
    forget_finished(http);
    if (http->resume)
        event_free(http->resume);
    free(http);
}
