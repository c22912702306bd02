/*
 * libevent's HTTP server, with limits that let anyone call it without harm to the rest of the loop.
 * It takes GET and HEAD with no body, and one request on each connection.
 */
#pragma once

#include "proto/addr.h"

enum {
    HTTP_CONNECTIONS_MAX = 8, /* one more evicts the oldest */
    HTTP_HEADER_MAX_BYTES = 8192,
    HTTP_IDLE_S = 10,
};

struct event_base;
struct evhttp_request;
struct http;

/* Must answer `request`, now or later, even if its caller has gone by then. */
typedef void http_fn(struct evhttp_request *request, void *user);

/* A port of 0 in `addr` is replaced by the one that was bound. Returns 0 or -errno. */
int http_new(struct event_base *base, struct addr *addr, http_fn *serve, void *user,
             struct http **http);

/* Every request must have been answered. Takes NULL. */
void http_free(struct http *http);
