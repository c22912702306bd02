/*
 * A region and the thread that serves it. That thread opens and closes the region's parts too, so
 * that no signal or cancellation of the program's can interrupt them.
 */
#pragma once

#include "common/spin.h"
#include "librpswap/os/ownership.h"
#include "librpswap/pager/pager.h"

#include <pthread.h>

struct service_settings {
    const char *uri; /* only needed during the start */
    uint32_t page_count;
    uint64_t budget_pages, timeout_ns;
    enum replacement_policy policy;
};

struct service {
    struct service_settings settings;
    struct mapping mapping; /* its address and size are constant, and anyone may read them */
    struct mailbox mailbox;
    pthread_t thread;
    sem_t started;
    struct letter last_letter;

    struct list link; /* these two are the registry's */
    unsigned users;

    struct export export; /* the rest is the thread's */
    struct ownership ownership;
    struct pager pager;
    struct spin spin;
    uint64_t tick_at_ns;
    int error; /* of the start, and then of the end */
    struct problem problem;
};

int service_start(const struct service_settings *settings, struct service **started,
                  struct problem *problem);
/* Nobody else may be using it. It is freed even if its export cannot be trimmed. */
int service_stop(struct service *service, struct problem *problem);
/* In the child of a fork, which has no thread to serve it. */
void service_disown(struct service *service);

/* Whether the caller is the thread of some service, as a chooser is. */
bool service_is_calling(void);
