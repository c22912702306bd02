#include "rpclient/chore.h"

#include "common/thread.h"

#include <errno.h>
#include <event2/event.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

enum {
    STACK_BYTES = 128 * 1024,
};

struct chore {
    sem_t started;
    int finished_fd;
    struct event *finished;
    int (*work)(void *user); /* NULL ends the thread */
    void (*done)(void *user, int result);
    void *user;
    atomic_int result; /* also hands what the work wrote back to the loop */
};

static void destroy(struct chore *chore)
{
    if (chore->finished_fd >= 0)
        close(chore->finished_fd);
    sem_destroy(&chore->started);
    free(chore);
}

static void *work_until_freed(void *argument)
{
    struct chore *chore = argument;

    for (;;) {
        if (sem_wait(&chore->started) < 0)
            continue;
        if (!chore->work)
            break;
        chore->result = chore->work(chore->user);
        eventfd_write(chore->finished_fd, 1);
    }
    destroy(chore);
    return NULL;
}

static void on_finished(evutil_socket_t fd, short what, void *argument)
{
    struct chore *chore = argument;
    eventfd_t count;

    (void)what;
    if (eventfd_read(fd, &count) == 0)
        chore->done(chore->user, chore->result);
}

static int start_thread(struct chore *chore, struct event_base *base)
{
    chore->finished_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (chore->finished_fd < 0)
        return -errno;
    chore->finished = event_new(base, chore->finished_fd, EV_READ | EV_PERSIST, on_finished, chore);
    if (!chore->finished || event_add(chore->finished, NULL) < 0)
        return -ENOMEM;
    return thread_start_background(work_until_freed, chore, STACK_BYTES);
}

int chore_new(struct event_base *base, struct chore **chore)
{
    struct chore *made = calloc(1, sizeof(*made));

    if (!made)
        return -ENOMEM;
    sem_init(&made->started, 0, 0);

    int error = start_thread(made, base);

    if (error) {
        if (made->finished)
            event_free(made->finished);
        destroy(made);
        return error;
    }
    *chore = made;
    return 0;
}

void chore_start(struct chore *chore, int (*work)(void *user), void (*done)(void *user, int result),
                 void *user)
{
    chore->work = work;
    chore->done = done;
    chore->user = user;
    sem_post(&chore->started);
}

void chore_free(struct chore *chore)
{
    if (!chore)
        return;
    event_free(chore->finished);
    chore_start(chore, NULL, NULL, NULL);
}
