#include "common/worker.h"

#include "common/os/thread.h"

#include <errno.h>
#include <event2/event.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

struct worker {
    sem_t started;
    int finished_fd;
    struct event *finished;
    int (*work)(void *user); /* NULL ends the thread */
    void (*done)(void *user, int result);
    void *user;
    atomic_int result; /* also hands what the work wrote back to the loop */
};

static void destroy(struct worker *worker)
{
    if (worker->finished_fd >= 0)
        close(worker->finished_fd);
    sem_destroy(&worker->started);
    free(worker);
}

static void *work_until_freed(void *argument)
{
    struct worker *worker = argument;

    for (;;) {
        if (sem_wait(&worker->started) < 0)
            continue;
        if (!worker->work)
            break;
        worker->result = worker->work(worker->user);
        eventfd_write(worker->finished_fd, 1);
    }
    destroy(worker);
    return NULL;
}

static void on_finished(evutil_socket_t fd, short what, void *argument)
{
    struct worker *worker = argument;
    eventfd_t count;

    (void)what;
    if (eventfd_read(fd, &count) == 0)
        worker->done(worker->user, worker->result);
}

static int start_thread(struct worker *worker, struct event_base *base, size_t stack_bytes)
{
    worker->finished_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (worker->finished_fd < 0)
        return -errno;
    worker->finished =
        event_new(base, worker->finished_fd, EV_READ | EV_PERSIST, on_finished, worker);
    if (!worker->finished || event_add(worker->finished, NULL) < 0)
        return -ENOMEM;
    return thread_start_background(work_until_freed, worker, stack_bytes);
}

int worker_new(struct event_base *base, size_t stack_bytes, struct worker **worker)
{
    struct worker *made = calloc(1, sizeof(*made));

    if (!made)
        return -ENOMEM;
    sem_init(&made->started, 0, 0);

    int error = start_thread(made, base, stack_bytes);

    if (error) {
        if (made->finished)
            event_free(made->finished);
        destroy(made);
        return error;
    }
    *worker = made;
    return 0;
}

void worker_start(struct worker *worker, int (*work)(void *user),
                  void (*done)(void *user, int result), void *user)
{
    worker->work = work;
    worker->done = done;
    worker->user = user;
    sem_post(&worker->started);
}

void worker_free(struct worker *worker)
{
    if (!worker)
        return;
    event_free(worker->finished);
    worker_start(worker, NULL, NULL, NULL);
}
