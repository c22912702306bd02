#include "librpswap/service.h"

#include "librpswap/os/clock.h"

#include <errno.h>
#include <inttypes.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

/* A read goes through a client and a lender, and so outlasts the window that suits each of them. */
#define SPIN_EXTENSION (400 * MICROSECOND)

enum source {
    SOURCE_FAULTS,
    SOURCE_EXPORT,
    SOURCE_MAILBOX,
    SOURCES,
};

static _Thread_local bool is_service_thread;

bool service_is_calling(void)
{
    return is_service_thread;
}

static int check_size(const struct service *service, struct problem *problem)
{
    uint64_t needed = max_u64(service->settings.page_count, 2); /* one is for the mark */

    if (service->export.page_count >= needed)
        return 0;
    return problem_set(
        problem, -ENOSPC, "the export '%s' has %" PRIu64 " bytes, and the region needs %" PRIu64,
        service->settings.uri, bytes_of_pages(service->export.page_count), bytes_of_pages(needed));
}

/* The export is claimed last, so that a failure leaves it as it was. */
static int open_parts(struct service *service, struct problem *problem)
{
    const struct service_settings *settings = &service->settings;
    int error = mailbox_open(&service->mailbox);

    if (error)
        return problem_set(problem, error, "cannot open an eventfd: %s", strerror(-error));
    error = export_open(&service->export, settings->uri, settings->timeout_ns, problem);
    if (!error)
        error = check_size(service, problem);
    if (error)
        return error;

    /* A region that fills its export keeps its last page in RAM, since the mark has that place. */
    uint32_t paged_count =
        (uint32_t)min_u64(settings->page_count, ownership_mark_page(&service->export));

    error = mapping_open(&service->mapping, settings->page_count, paged_count, problem);
    if (error)
        return error;
    error = pager_init(&service->pager, &service->mapping, &service->export, paged_count,
                       settings->budget_pages, settings->policy);
    if (error)
        return problem_set(problem, error, "there is no memory for the region's table and buffers");
    return ownership_take(&service->ownership, &service->export, problem);
}

static void close_parts(struct service *service)
{
    mapping_close(&service->mapping);
    export_close(&service->export);
    ownership_unlock(&service->ownership);
    pager_free(&service->pager);
}

/* Polls for a moment after any work, and then sleeps. Returns whether an event has come. */
static bool await_events(struct service *service, struct pollfd sources[SOURCES], uint64_t due)
{
    uint64_t now = clock_now();

    while (spin_wanted(&service->spin, now)) {
        uint64_t before = now;

        if (poll(sources, SOURCES, 0) > 0)
            return true;
        sched_yield();
        now = clock_now();
        spin_yielded(&service->spin, now - before, now);
    }

    struct timespec patience = clock_timespec(excess(due, now));
    int ready = ppoll(sources, SOURCES, &patience, NULL);

    spin_slept(&service->spin, clock_now() - now);
    return ready > 0;
}

/* Returns false at the last letter. */
static bool read_letters(struct service *service)
{
    for (struct letter *letter = mailbox_take(&service->mailbox), *next; letter; letter = next) {
        if (letter == &service->last_letter)
            return false;
        next = letter->next;
        orders_begin(&service->pager, container_of(letter, struct order, letter));
    }
    return true;
}

/* Time is counted in ticks, so a process that was stopped does not blame the server. */
static uint64_t run_timers(struct service *service, uint64_t now)
{
    if (now >= service->tick_at_ns) {
        service->tick_at_ns = now + service->settings.timeout_ns / PATIENCE_TICKS;
        pager_tick(&service->pager);
    }
    return min_u64(service->tick_at_ns, ownership_run(&service->ownership, now));
}

/* Returns false when it is time to stop. */
static bool turn(struct service *service)
{
    uint64_t due = run_timers(service, clock_now());

    pager_run(&service->pager);

    struct pollfd sources[SOURCES] = {
        [SOURCE_FAULTS] = {.fd = service->mapping.fault_fd, .events = POLLIN},
        [SOURCE_EXPORT] = export_pollfd(&service->export),
        [SOURCE_MAILBOX] = {.fd = service->mailbox.bell_fd, .events = POLLIN},
    };

    if (!await_events(service, sources, due))
        return true;

    uint64_t now = clock_now();

    spin_look(&service->spin, now);
    spin_activity(&service->spin, now);
    export_serve(&service->export, sources[SOURCE_EXPORT].revents);
    if (sources[SOURCE_FAULTS].revents)
        faults_serve(&service->pager);
    return !sources[SOURCE_MAILBOX].revents || read_letters(service);
}

static void *serve(void *argument)
{
    struct service *service = argument;

    is_service_thread = true;
    pthread_setname_np(pthread_self(), "rpswap");
    service->error = open_parts(service, &service->problem);

    bool opened = service->error == 0;

    sem_post(&service->started);
    if (opened) {
        while (turn(service))
            continue;
        service->error = ownership_give_up(&service->ownership, &service->problem);
        mailbox_answer(&service->last_letter);
    }
    close_parts(service);
    return NULL;
}

static int start_thread(struct service *service)
{
    sigset_t all, before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);

    int error = pthread_create(&service->thread, NULL, serve, service);

    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return -error;
}

/* Waits for the thread to end, and frees the service. Returns the thread's verdict. */
static int reap(struct service *service, struct problem *problem)
{
    pthread_join(service->thread, NULL);

    int error = service->error;

    if (error)
        *problem = service->problem;
    mailbox_close(&service->mailbox);
    sem_destroy(&service->started);
    free(service);
    return error;
}

int service_start(const struct service_settings *settings, struct service **started,
                  struct problem *problem)
{
    struct service *service = calloc(1, sizeof(*service));

    if (!service)
        return problem_set(problem, -ENOMEM, "there is no memory for a region");
    service->settings = *settings;
    service->mapping = MAPPING_CLOSED;
    service->ownership.lock_fd = -1;
    service->spin.extension_ns = SPIN_EXTENSION;
    sem_init(&service->started, 0, 0);

    int error = start_thread(service);

    if (error) {
        free(service);
        return problem_set(problem, error, "cannot start the region's thread: %s",
                           strerror(-error));
    }
    while (sem_wait(&service->started) < 0)
        continue; /* after a signal */
    if (service->error)
        return reap(service, problem);
    *started = service;
    return 0;
}

int service_stop(struct service *service, struct problem *problem)
{
    mailbox_send(&service->mailbox, &service->last_letter);
    return reap(service, problem);
}

void service_disown(struct service *service)
{
    mapping_disown(&service->mapping);
    export_disown(&service->export);
    ownership_unlock(&service->ownership);
    mailbox_close(&service->mailbox);
}
