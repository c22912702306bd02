#include "trader/exporter.h"

#include "common/os/log.h"
#include "common/shell.h"
#include "common/worker.h"
#include "trader/http.h"
#include "trader/view/present.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/event.h>
#include <event2/http.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>

#define FRESH_NS SECOND

/* One rendering, which lasts until every caller has had it. */
struct page {
    char *text;
    size_t size;
    uint64_t made_ns;
    unsigned holders;
};

enum exporter_phase {
    EXPORTER_IDLE,
    EXPORTER_COPYING,
    EXPORTER_RENDERING, /* `survey` and `draft` are the thread's */
};

struct exporter {
    const struct trader *trader;
    struct http *http;
    struct worker *worker;
    struct event *next_turn;
    sem_t rendered;

    enum exporter_phase phase;
    uint32_t cursor;
    int copy_error;
    struct survey survey;
    struct page *draft, *latest; /* either may be NULL */

    struct evhttp_request *waiting[HTTP_CONNECTIONS_MAX];
    size_t waiting_count;
};

static void page_release(struct page *page)
{
    if (!page || --page->holders > 0)
        return;
    free(page->text);
    free(page);
}

static void on_page_sent(const void *text, size_t size, void *page)
{
    (void)text, (void)size;
    page_release(page);
}

/* `page` is NULL if there is none to be had. */
static void answer(struct evhttp_request *request, struct page *page)
{
    bool wants_body = evhttp_request_get_command(request) != EVHTTP_REQ_HEAD;

    if (!page ||
        (wants_body && evbuffer_add_reference(evhttp_request_get_output_buffer(request), page->text,
                                              page->size, on_page_sent, page) < 0)) {
        evhttp_send_error(request, HTTP_SERVUNAVAIL, NULL);
        return;
    }
    page->holders += wants_body;
    evhttp_add_header(evhttp_request_get_output_headers(request), "Content-Type",
                      "text/plain; version=0.0.4; charset=utf-8");
    evhttp_send_reply(request, HTTP_OK, "OK", NULL);
}

static void answer_waiting(struct exporter *exporter, struct page *page)
{
    for (size_t i = 0; i < exporter->waiting_count; i++)
        answer(exporter->waiting[i], page);
    exporter->waiting_count = 0;
}

static int write_page(const struct view *view, struct page **page)
{
    *page = calloc(1, sizeof(**page));
    if (!*page)
        return -ENOMEM;
    (*page)->holders = 1;

    FILE *out = open_memstream(&(*page)->text, &(*page)->size);

    if (!out)
        return -ENOMEM;
    present_metrics(out, view);

    bool failed = ferror(out);

    return fclose(out) != 0 || failed ? -ENOMEM : 0;
}

/* On the thread. */
static int render(void *user)
{
    struct exporter *exporter = user;
    struct view view = {0};
    int error = exporter->copy_error;

    if (!error)
        error = roster_settle(&exporter->survey.roster);
    if (!error)
        error = view_make(&exporter->survey, &view);
    if (!error)
        error = write_page(&view, &exporter->draft);
    view_free(&view);
    survey_free(&exporter->survey);
    sem_post(&exporter->rendered);
    return error;
}

static void join_render(struct exporter *exporter)
{
    while (sem_wait(&exporter->rendered) < 0)
        continue;
    exporter->phase = EXPORTER_IDLE;
}

static void on_rendered(void *user, int error)
{
    struct exporter *exporter = user;

    join_render(exporter);
    if (error) {
        page_release(exporter->draft);
    } else {
        exporter->latest = exporter->draft;
        exporter->latest->made_ns = shell_now();
    }
    exporter->draft = NULL;
    answer_waiting(exporter, exporter->latest);
}

static void copy_member(void *user, struct message *entry)
{
    struct exporter *exporter = user;

    if (!exporter->copy_error)
        exporter->copy_error = roster_add(&exporter->survey.roster, entry);
}

/* A timer that is due at once runs only after the sockets have been looked at. */
static void copy_page(evutil_socket_t fd, short what, void *argument)
{
    struct exporter *exporter = argument;

    (void)fd, (void)what;
    exporter->cursor = members_survey(trader_members(exporter->trader), exporter->cursor,
                                      shell_now(), copy_member, exporter);
    if (exporter->cursor != 0) {
        if (event_add(exporter->next_turn, &(struct timeval){0}) == 0)
            return;
        exporter->copy_error = -ENOMEM;
    }
    exporter->phase = EXPORTER_RENDERING;
    worker_start(exporter->worker, render, on_rendered, exporter);
}

static void start_copying(struct exporter *exporter)
{
    page_release(exporter->latest);
    exporter->latest = NULL;
    exporter->phase = EXPORTER_COPYING;
    exporter->cursor = 0;
    exporter->copy_error = 0;
    exporter->survey.trader_count = 1;
    exporter->survey.traders[0] = (struct survey_trader){
        .name = "trader", .release = RPSWAP_VERSION, .keys = trader_keys(exporter->trader)};
    copy_page(-1, 0, exporter);
}

static void on_request(struct evhttp_request *request, void *user)
{
    struct exporter *exporter = user;
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));

    if (!path || strcmp(path, "/metrics") != 0) {
        evhttp_send_error(request, HTTP_NOTFOUND, "Not Found: the metrics are at /metrics");
    } else if (exporter->latest && shell_now() < exporter->latest->made_ns + FRESH_NS) {
        answer(request, exporter->latest);
    } else if (exporter->waiting_count == ARRAY_LEN(exporter->waiting)) {
        answer(request, NULL);
    } else {
        exporter->waiting[exporter->waiting_count++] = request;
        if (exporter->phase == EXPORTER_IDLE)
            start_copying(exporter);
    }
}

static const char *listen_cure(int error)
{
    if (error == -EADDRINUSE)
        return "; stop what is using the port, or choose another with --metrics-listen";
    return error == -EADDRNOTAVAIL ? "; give --metrics-listen an address of this host" : "";
}

static int exporter_init(struct exporter *exporter, struct event_base *base, struct addr *addr)
{
    sem_init(&exporter->rendered, 0, 0);
    exporter->next_turn = evtimer_new(base, copy_page, exporter);
    if (!exporter->next_turn)
        return -ENOMEM;

    int error = worker_new(base, WORKER_STACK_BYTES, &exporter->worker);

    return error ? error : http_new(base, addr, on_request, exporter, &exporter->http);
}

int exporter_new(struct event_base *base, const struct trader *trader, struct addr *addr,
                 struct exporter **exporter)
{
    struct exporter *made = calloc(1, sizeof(*made));
    int error = made ? exporter_init(made, base, addr) : -ENOMEM;

    if (error) {
        log_error("cannot serve metrics on %s: %s%s", addr_format(addr).text, strerror(-error),
                  listen_cure(error));
        exporter_free(made);
        return error;
    }
    log_info("serving metrics at http://%s/metrics", addr_format(addr).text);
    made->trader = trader;
    *exporter = made;
    return 0;
}

void exporter_free(struct exporter *exporter)
{
    if (!exporter)
        return;
    if (exporter->phase == EXPORTER_RENDERING)
        join_render(exporter);
    answer_waiting(exporter, NULL);
    http_free(exporter->http);
    worker_free(exporter->worker);
    if (exporter->next_turn)
        event_free(exporter->next_turn);
    page_release(exporter->draft);
    page_release(exporter->latest);
    survey_free(&exporter->survey);
    sem_destroy(&exporter->rendered);
    free(exporter);
}
