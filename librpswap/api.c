/*
 * The calls of rpswap.h. Arguments are checked here, and the program's memory is touched only here,
 * since that may be in a region and so fault.
 */
#include "librpswap/rpswap.h"

#include "librpswap/pager/replacement.h"
#include "librpswap/registry.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define TIMEOUT_VARIABLE "RPSWAP_TIMEOUT_MS"
#define SIZE_MAX_BYTES   (8192 * GIB)

enum {
    TIMEOUT_DEFAULT_MS = 30 * 1000,
    TIMEOUT_MIN_MS = 100,
    TIMEOUT_MAX_MS = 24 * 3600 * 1000,
};

static _Thread_local struct problem last_problem;

const char *rpswap_error(void)
{
    return last_problem.text;
}

/* A thread that was cancelled in a call would leave the pager with an order on a dead stack. */
static int forbid_cancelling(void)
{
    int before;

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &before);
    return before;
}

static int check_caller(void)
{
    if (!service_is_calling())
        return 0;
    return problem_set(&last_problem, -EDEADLK, "a chooser may not call the library");
}

static int check_budget(size_t resident_bytes)
{
    if (resident_bytes >= bytes_of_pages(UNPINNED_PAGES_MIN))
        return 0;
    return problem_set(&last_problem, -EINVAL, "a budget of %zu bytes is under the least, 64 KiB",
                       resident_bytes);
}

static int read_timeout(uint64_t *timeout_ns)
{
    const char *text = secure_getenv(TIMEOUT_VARIABLE);
    char *end = NULL;
    long timeout_ms = text ? strtol(text, &end, 10) : TIMEOUT_DEFAULT_MS;

    if ((end && *end) || timeout_ms < TIMEOUT_MIN_MS || timeout_ms > TIMEOUT_MAX_MS)
        return problem_set(&last_problem, -EINVAL,
                           TIMEOUT_VARIABLE " is '%s', and must be a number from %d to %d", text,
                           TIMEOUT_MIN_MS, TIMEOUT_MAX_MS);
    *timeout_ns = (uint64_t)timeout_ms * MILLISECOND;
    return 0;
}

static int read_settings(size_t size_bytes, size_t resident_bytes, const char *policy,
                         struct service_settings *settings)
{
    if (size_bytes == 0 || size_bytes > SIZE_MAX_BYTES)
        return problem_set(&last_problem, -EINVAL,
                           "a region cannot have %zu bytes; the limits are 1 byte and 8 TiB",
                           size_bytes);
    settings->page_count = (uint32_t)((size_bytes + PAGE_BYTES - 1) / PAGE_BYTES);
    settings->budget_pages = resident_bytes / PAGE_BYTES;
    settings->policy = policy ? replacement_named(policy) : REPLACE_AUTO;
    if (settings->policy == REPLACEMENT_POLICIES)
        return problem_set(&last_problem, -EINVAL,
                           "there is no policy '%s'; choose fifo, lru, mru or auto", policy);

    int error = check_budget(resident_bytes);

    return error ? error : read_timeout(&settings->timeout_ns);
}

/* With a standard descriptor closed, what the program prints would otherwise land in the region. */
static int start_above_standard_fds(const struct service_settings *settings,
                                    struct service **service)
{
    int plugs[STDERR_FILENO + 2];
    size_t count = 0;

    while (count < ARRAY_LEN(plugs) && (plugs[count] = open("/", O_PATH | O_CLOEXEC)) >= 0)
        if (plugs[count++] > STDERR_FILENO)
            break;

    int error = service_start(settings, service, &last_problem);

    while (count > 0)
        close(plugs[--count]);
    return error;
}

static int map(const struct service_settings *settings, void **address)
{
    struct service *service;

    if (registry_prepare() < 0)
        return problem_set(&last_problem, -ENOMEM, "there is no memory to watch for forks");

    int error = start_above_standard_fds(settings, &service);

    if (error)
        return error;
    registry_add(service);
    *address = service->mapping.base;
    return 0;
}

int rpswap_map(const char *nbd_uri, size_t size_bytes, size_t resident_bytes, const char *policy,
               void **address)
{
    struct service_settings settings = {.uri = nbd_uri};

    if (!nbd_uri || !address)
        return problem_set(&last_problem, -EINVAL, "%s is NULL", nbd_uri ? "address" : "nbd_uri");

    int error = check_caller();

    if (!error)
        error = read_settings(size_bytes, resident_bytes, policy, &settings);
    if (error)
        return error;

    int cancelling = forbid_cancelling();

    error = map(&settings, address);
    pthread_setcancelstate(cancelling, NULL);
    return error;
}

int rpswap_unmap(void *address)
{
    int error = check_caller();

    if (error)
        return error;

    int cancelling = forbid_cancelling();
    struct service *service = registry_remove(address);

    if (service)
        error = service_stop(service, &last_problem);
    else
        error =
            problem_set(&last_problem, -EINVAL, "no region of this process starts at %p", address);
    pthread_setcancelstate(cancelling, NULL);
    return error;
}

static int send_order(struct service *service, void *address, size_t size_bytes,
                      struct order *order)
{
    uint64_t offset = (uintptr_t)address - (uintptr_t)service->mapping.base;

    if (size_bytes > bytes_of_pages(service->mapping.page_count) - offset)
        return problem_set(&last_problem, -EINVAL, "%zu bytes at %p run past the end of the region",
                           size_bytes, address);
    order->span.first = (uint32_t)(offset / PAGE_BYTES);
    if (size_bytes > 0)
        order->span.count =
            (uint32_t)((offset + size_bytes - 1) / PAGE_BYTES + 1 - order->span.first);

    int cancelling = forbid_cancelling();

    mailbox_send(&service->mailbox, &order->letter);
    pthread_setcancelstate(cancelling, NULL);
    if (order->error)
        last_problem = order->problem;
    return order->error;
}

/* Has the pager of that range carry the order out. */
static int give_order(void *address, size_t size_bytes, struct order *order)
{
    int error = check_caller();

    if (error)
        return error;

    struct service *service = registry_hold(address);

    if (!service)
        return problem_set(&last_problem, -EINVAL, "%p is in no region of this process", address);
    error = send_order(service, address, size_bytes, order);
    registry_release(service);
    return error;
}

int rpswap_advise(void *address, size_t size_bytes, enum rpswap_advice advice)
{
    if ((unsigned)advice > RPSWAP_DONE_WITH)
        return problem_set(&last_problem, -EINVAL, "there is no advice %d", (int)advice);
    return give_order(address, size_bytes, &(struct order){.kind = ORDER_ADVISE, .advice = advice});
}

int rpswap_pin(void *address, size_t size_bytes)
{
    return give_order(address, size_bytes, &(struct order){.kind = ORDER_PIN});
}

int rpswap_unpin(void *address, size_t size_bytes)
{
    return give_order(address, size_bytes, &(struct order){.kind = ORDER_UNPIN});
}

int rpswap_resize(void *address, size_t resident_bytes)
{
    struct order order = {.kind = ORDER_RESIZE, .budget_pages = resident_bytes / PAGE_BYTES};
    int error = check_budget(resident_bytes);

    return error ? error : give_order(address, 0, &order);
}

int rpswap_set_chooser(void *address, rpswap_chooser *chooser, void *context)
{
    struct order order = {.kind = ORDER_SET_CHOOSER, .chooser = chooser, .context = context};

    return give_order(address, 0, &order);
}

int rpswap_get_counters(void *address, struct rpswap_counters *counters, size_t counters_bytes)
{
    struct order order = {.kind = ORDER_COUNT};

    if (!counters)
        return problem_set(&last_problem, -EINVAL, "counters is NULL");

    int error = give_order(address, 0, &order);

    if (error)
        return error;
    memset(counters, 0, counters_bytes);
    memcpy(counters, &order.counters, min_u64(counters_bytes, sizeof(order.counters)));
    return 0;
}
