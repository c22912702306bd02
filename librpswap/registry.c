#include "librpswap/registry.h"

#include <signal.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t released = PTHREAD_COND_INITIALIZER;
static struct list services = {&services, &services};
static int preparation_error;
static sigset_t blocked_before_fork; /* under the lock */

static void take_lock(void)
{
    pthread_mutex_lock(&lock);
}

static void drop_lock(void)
{
    pthread_mutex_unlock(&lock);
}

/*
 * fork() holds all of malloc's locks, and libnbd allocates. So a signal handler that ran meanwhile,
 * and touched a region, would wait for ever. Signals that report a fault cannot be put off.
 */
static void begin_fork(void)
{
    static const int faults[] = {SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP};
    sigset_t put_off;

    sigfillset(&put_off);
    for (size_t i = 0; i < ARRAY_LEN(faults); i++)
        sigdelset(&put_off, faults[i]);
    take_lock();
    pthread_sigmask(SIG_BLOCK, &put_off, &blocked_before_fork);
}

static void end_fork(void)
{
    sigset_t blocked = blocked_before_fork;

    drop_lock();
    pthread_sigmask(SIG_SETMASK, &blocked, NULL);
}

static void start_child(void)
{
    while (!list_empty(&services))
        service_disown(container_of(list_pop(&services), struct service, link));
    pthread_cond_init(&released, NULL); /* its waiters are the parent's threads */
    end_fork();
}

static void watch_forks(void)
{
    preparation_error = -pthread_atfork(begin_fork, end_fork, start_child);
}

int registry_prepare(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, watch_forks);
    return preparation_error;
}

void registry_add(struct service *service)
{
    take_lock();
    list_append(&services, &service->link);
    drop_lock();
}

static struct service *find(const void *address)
{
    list_for_each (at, &services) {
        struct service *service = container_of(at, struct service, link);
        const struct mapping *mapping = &service->mapping;

        if ((uintptr_t)address - (uintptr_t)mapping->base < bytes_of_pages(mapping->page_count))
            return service;
    }
    return NULL;
}

struct service *registry_hold(const void *address)
{
    take_lock();

    struct service *service = find(address);

    if (service)
        service->users++;
    drop_lock();
    return service;
}

void registry_release(struct service *service)
{
    take_lock();
    if (--service->users == 0)
        pthread_cond_broadcast(&released);
    drop_lock();
}

struct service *registry_remove(const void *base)
{
    take_lock();

    struct service *service = find(base);

    if (service && service->mapping.base != base)
        service = NULL;
    if (service)
        list_remove(&service->link);
    while (service && service->users > 0)
        pthread_cond_wait(&released, &lock);
    drop_lock();
    return service;
}
