#include "common/os/log.h"

#include "common/os/privilege.h"
#include "common/os/text.h"
#include "common/os/thread.h"

#include <errno.h>
#include <poll.h>
#include <semaphore.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    LINE_BYTES = 600,
    RING_LINES = 128,
    WRITER_STACK_BYTES = 64 * 1024,
    FLUSH_WAIT_MS = 1000,
};

struct slot {
    atomic_bool full;
    enum log_level level;
    char text[LINE_BYTES];
};

/* Any thread claims the slot at `head`, fills it and marks it full. The writer follows. */
static struct {
    struct slot slots[RING_LINES];
    atomic_size_t head, tail;
    atomic_size_t dropped;
    atomic_bool started;
    sem_t wake; /* posting never waits */
} ring;

static const char *program_name;
static enum log_level least_level = LEVEL_INFO;

void log_set_program(const char *program)
{
    program_name = program;
}

void log_set_level(enum log_level level)
{
    least_level = level;
}

/* The variable alone is not proof: a child inherits it even if its output goes elsewhere. */
static bool stderr_is_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat status;
    char ours[48];

    if (!stream || fstat(STDERR_FILENO, &status) < 0)
        return false;
    snprintf(ours, sizeof(ours), "%llu:%llu", (unsigned long long)status.st_dev,
             (unsigned long long)status.st_ino);
    return strcmp(stream, ours) == 0;
}

static void write_all(const char *bytes, size_t size)
{
    while (size > 0) {
        ssize_t written = write(STDERR_FILENO, bytes, size);

        if (written >= 0) {
            bytes += written;
            size -= (size_t)written;
        } else if (errno == EAGAIN) {
            poll(&(struct pollfd){.fd = STDERR_FILENO, .events = POLLOUT}, 1, -1);
        } else if (errno != EINTR) {
            return;
        }
    }
}

static void write_line(enum log_level level, const char *text)
{
    char line[LINE_BYTES + 64];
    size_t size;

    if (stderr_is_journal())
        snprintf(line, sizeof(line), "<%d>%s", level, text);
    else
        snprintf(line, sizeof(line), "%s: %s%s",
                 program_name ? program_name : program_invocation_short_name,
                 level == LEVEL_WARNING ? "warning: " : "", text);
    text_make_plain(line);
    size = strlen(line);
    line[size] = '\n';
    write_all(line, size + 1);
}

static void report_dropped(void)
{
    size_t dropped = ring.dropped;
    char text[80];

    if (dropped == 0)
        return;
    snprintf(text, sizeof(text), "dropped %zu log lines: the log was not read in time", dropped);
    write_line(LEVEL_WARNING, text);
    ring.dropped -= dropped;
}

static void *writer_main(void *unused)
{
    privilege_drop_net_admin(); /* this thread starts before the daemon can give that up */
    for (;;) {
        struct slot *slot = &ring.slots[ring.tail % RING_LINES];

        if (slot->full) {
            write_line(slot->level, slot->text);
            slot->full = false;
            ring.tail++;
        } else {
            report_dropped();
            sem_wait(&ring.wake);
        }
    }
    return unused;
}

/* Returns NULL if the ring is full. */
static struct slot *claim_slot(void)
{
    for (;;) {
        size_t tail = ring.tail; /* read first, so that it cannot be past `head` */
        size_t head = ring.head;

        if (head - tail >= RING_LINES)
            return NULL;
        if (atomic_compare_exchange_weak(&ring.head, &head, head + 1))
            return &ring.slots[head % RING_LINES];
    }
}

static void queue_line(enum log_level level, const char *text)
{
    struct slot *slot = claim_slot();

    if (slot) {
        slot->level = level;
        snprintf(slot->text, sizeof(slot->text), "%s", text);
        slot->full = true;
    } else if (ring.dropped++ > 0) {
        return; /* the writer has been woken already */
    }
    sem_post(&ring.wake);
}

int log_start(void)
{
    int error;

    if (ring.started)
        return 0;
    if (sem_init(&ring.wake, 0, 0) < 0 || atexit(log_flush) != 0)
        return -ENOMEM;
    error = thread_start_background(writer_main, NULL, WRITER_STACK_BYTES);
    ring.started = error == 0;
    return error;
}

void log_flush(void)
{
    for (int i = 0; i < FLUSH_WAIT_MS && (ring.tail != ring.head || ring.dropped > 0); i++)
        poll(NULL, 0, 1);
}

void log_line(enum log_level level, const char *line)
{
    int saved_errno = errno;

    if (level > least_level)
        return;
    if (ring.started)
        queue_line(level, line);
    else
        write_line(level, line);
    errno = saved_errno;
}

void log_format(enum log_level level, const char *format, ...)
{
    char line[LINE_BYTES];
    va_list args;

    if (level > least_level)
        return;
    va_start(args, format);
    vsnprintf(line, sizeof(line), format, args);
    va_end(args);
    log_line(level, line);
}
