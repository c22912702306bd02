#include "common/os/notify.h"

#include "common/os/log.h"
#include "common/os/thread.h"

#include <errno.h>
#include <event2/event.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>
#include <sys/timerfd.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#define REFRESH_NS SECOND

enum {
    LINE_BYTES = 256,
    SENDER_STACK_BYTES = 128 << 10,
};

struct bulletin {
    bool claims_main;
    enum notify_phase phase;
    char line[LINE_BYTES];
};

/* Static, because the sender runs until the process exits. */
static struct {
    pthread_mutex_t lock;
    sem_t posted;
    struct bulletin bulletin;
} mailbox = {.lock = PTHREAD_MUTEX_INITIALIZER};

/* The loop's side. */
static struct {
    notify_describe_fn *describe;
    const void *user;
    struct event *timer; /* on a timerfd, since libevent's own timers may allocate */
    bool timer_armed, claims_main;
    uint64_t refresh_due_ns;
    struct bulletin last;
} poster;

static void *send_bulletins(void *unused)
{
    static const char *const phase_fields[] = {
        [NOTIFY_STARTING] = "", [NOTIFY_READY] = "READY=1\n", [NOTIFY_STOPPING] = "STOPPING=1\n"};

    (void)unused;
    for (;;) {
        if (sem_wait(&mailbox.posted) < 0)
            continue;
        pthread_mutex_lock(&mailbox.lock);

        struct bulletin bulletin = mailbox.bulletin;

        pthread_mutex_unlock(&mailbox.lock);
        /* Repeating the phase is harmless, and makes up for a send that failed. */
        if (bulletin.claims_main)
            sd_notifyf(0, "MAINPID=%d", getpid());
        sd_notifyf(0, "%sSTATUS=%s", phase_fields[bulletin.phase], bulletin.line);
    }
    return NULL;
}

/* Returns false if the sender has the mailbox. */
static bool post(enum notify_phase phase)
{
    struct bulletin bulletin = {.claims_main = poster.claims_main, .phase = phase};

    poster.describe(poster.user, bulletin.line, sizeof(bulletin.line));
    /* A newline in a name from the network would start a field of its own. */
    for (char *at = bulletin.line; *at; at++)
        if (*at < ' ' || *at > '~')
            *at = '?';
    if (phase == poster.last.phase && strcmp(bulletin.line, poster.last.line) == 0)
        return true;
    if (pthread_mutex_trylock(&mailbox.lock) != 0)
        return false;
    mailbox.bulletin = poster.last = bulletin;
    pthread_mutex_unlock(&mailbox.lock);
    sem_post(&mailbox.posted);
    return true;
}

/* The turn that follows does the work. */
static void on_timer(evutil_socket_t fd, short what, void *user)
{
    uint64_t expirations;

    (void)what;
    (void)user;
    if (read(fd, &expirations, sizeof(expirations)) > 0)
        poster.timer_armed = false;
}

static void arm_timer(void)
{
    struct itimerspec due = {.it_value = {.tv_sec = (time_t)(poster.refresh_due_ns / SECOND),
                                          .tv_nsec = (long)(poster.refresh_due_ns % SECOND)}};

    poster.timer_armed =
        timerfd_settime(event_get_fd(poster.timer), TFD_TIMER_ABSTIME, &due, NULL) == 0;
}

void notify_turn(enum notify_phase phase, uint64_t now)
{
    if (!poster.timer)
        return;
    if (phase != poster.last.phase || now >= poster.refresh_due_ns) {
        poster.refresh_due_ns = now + REFRESH_NS;
        if (post(phase))
            return;
    }
    if (!poster.timer_armed)
        arm_timer();
}

void notify_claim_main(void)
{
    poster.claims_main = true;
}

static int open_timer(struct event_base *base)
{
    int fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);

    if (fd < 0)
        return -errno;
    poster.timer = event_new(base, fd, EV_READ | EV_PERSIST, on_timer, NULL);
    if (!poster.timer) {
        close(fd);
        return -ENOMEM;
    }
    arm_timer(); /* for the first turn, which a trader without callers would never take */
    return event_add(poster.timer, NULL) == 0 ? 0 : -ENOMEM;
}

int notify_open(struct event_base *base, notify_describe_fn *describe, const void *user)
{
    if (!getenv("NOTIFY_SOCKET"))
        return 0;
    poster.describe = describe;
    poster.user = user;
    poster.refresh_due_ns = 1; /* long past; 0 would disarm the timer */
    sem_init(&mailbox.posted, 0, 0);

    int error = open_timer(base);

    if (!error)
        error = thread_start_background(send_bulletins, NULL, SENDER_STACK_BYTES);
    if (error)
        log_error("cannot report to systemd: %s", strerror(-error));
    return error;
}

void notify_close(void)
{
    if (!poster.timer)
        return;

    int fd = event_get_fd(poster.timer);

    event_free(poster.timer);
    poster.timer = NULL;
    close(fd);
}
