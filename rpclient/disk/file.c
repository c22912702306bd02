/*
 * The loop is real-time and the threads block on a disk, so they share no lock. Work goes out
 * through a ring and a semaphore, and comes back through a lock-free stack and an eventfd.
 * Reads and writes have a lane each, so that no read waits for a thread that is writing.
 */
#include "rpclient/disk/file.h"

#include "common/os/protect.h"
#include "common/os/thread.h"

#include <errno.h>
#include <event2/event.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
    STACK_BYTES = 64 << 10,
};

struct lane {
    struct file *file;
    sem_t waiting;
    struct drive_io *_Atomic ring[DRIVE_DEPTH]; /* never overrun: no more are in flight */
    uint64_t submitted;                         /* the loop's */
    _Atomic uint64_t taken;
};

struct file {
    struct drive drive;
    int fd;
    struct lane reads, writes;
    unsigned in_flight; /* the loop's */

    struct file_fence *fence;
    uint64_t turn;
    atomic_bool fenced; /* every write of the predecessors has ended */

    struct list *_Atomic finished; /* newest first, chained by `next` */
    int finished_fd;
    struct event *finished_event;

    atomic_bool closing;
    atomic_uint users; /* the loop and each thread; the last one frees */
};

/* What a new thread is told and answers, on the stack of the one that waits for it. */
struct launch {
    struct lane *lane;
    unsigned index; /* in its lane */
    bool swap;
    struct problem *problem;
    int error;
    sem_t answered;
};

static void wait_on(sem_t *semaphore)
{
    while (sem_wait(semaphore) < 0)
        continue;
}

static void let_go(struct file *file)
{
    if (--file->users > 0)
        return;
    if (file->finished_fd >= 0)
        close(file->finished_fd);
    sem_destroy(&file->reads.waiting);
    sem_destroy(&file->writes.waiting);
    free(file);
}

/* The threads */

/* Returns NULL when it is time to end. */
static struct drive_io *take(struct lane *lane)
{
    wait_on(&lane->waiting);
    if (lane->file->closing)
        return NULL;

    /* An entry is read before it is claimed, since from then on the loop may reuse its place. */
    for (;;) {
        uint64_t next = lane->taken;
        struct drive_io *io = lane->ring[next % DRIVE_DEPTH];

        if (atomic_compare_exchange_strong(&lane->taken, &next, next + 1))
            return io;
    }
}

/* Lists what is left of `io` after `done_bytes`, and returns how many parts that is. */
static int parts_left(const struct drive_io *io, size_t done_bytes, struct iovec *parts)
{
    int count = 0;

    for (; io; io = io->next) {
        size_t skip_bytes = min_u64(done_bytes, io->size_bytes);

        done_bytes -= skip_bytes;
        if (skip_bytes < io->size_bytes)
            parts[count++] = (struct iovec){io->buffer + skip_bytes, io->size_bytes - skip_bytes};
    }
    return count;
}

/* After a short transfer, trying the rest gives the reason. */
static int transfer(int fd, const struct drive_io *io)
{
    struct iovec parts[DRIVE_PARTS];
    size_t done = 0;

    for (int count; (count = parts_left(io, done, parts)) > 0;) {
        off_t at = (off_t)(io->offset_bytes + done);
        ssize_t moved = io->write ? pwritev(fd, parts, count, at) : preadv(fd, parts, count, at);

        if (moved > 0)
            done += (size_t)moved;
        else if (moved == 0)
            return -EIO;
        else if (errno != EINTR)
            return -errno;
    }
    return 0;
}

static int write_in_turn(struct file *file, unsigned thread, const struct drive_io *io)
{
    struct file_fence *fence = file->fence;
    int error = 0;

    for (unsigned i = 0; i < FILE_LANE_THREADS && !file->fenced && !error; i++)
        error = robust_lock_pass(&fence->writers[i], NEVER);
    if (!error)
        error = robust_lock_take(&fence->writers[thread], NEVER);
    if (error)
        return error;
    file->fenced = true;
    error = fence->turn == file->turn ? transfer(file->fd, io) : -ESTALE;
    robust_lock_release(&fence->writers[thread]);
    return error;
}

static void finish(struct file *file, struct drive_io *io)
{
    struct list *newest = file->finished;

    do {
        io->link.next = newest;
    } while (!atomic_compare_exchange_weak(&file->finished, &newest, &io->link));
    if (!newest)
        eventfd_write(file->finished_fd, 1);
}

static void *work(void *argument)
{
    struct launch *launch = argument;
    struct lane *lane = launch->lane;
    struct file *file = lane->file;
    unsigned index = launch->index;

    file->users++;
    launch->error = launch->swap ? protect_thread(launch->problem) : 0;
    sem_post(&launch->answered);
    for (struct drive_io *io = take(lane); io; io = take(lane)) {
        io->error = io->write ? write_in_turn(file, index, io) : transfer(file->fd, io);
        finish(file, io);
    }
    let_go(file);
    return NULL;
}

/* The loop */

static void submit(struct drive *drive, struct drive_io *io)
{
    struct file *file = container_of(drive, struct file, drive);
    struct lane *lane = io->write ? &file->writes : &file->reads;

    file->in_flight++;
    lane->ring[lane->submitted++ % DRIVE_DEPTH] = io;
    sem_post(&lane->waiting);
}

static void on_finished(evutil_socket_t fd, short what, void *argument)
{
    struct file *file = argument;
    eventfd_t count;

    (void)what;
    eventfd_read(fd, &count); /* first, or a wake-up for what comes after could be swallowed */
    for (struct list *at = atomic_exchange(&file->finished, NULL); at;) {
        struct drive_io *io = container_of(at, struct drive_io, link);

        at = at->next;
        file->in_flight--;
        io->done(io);
    }
}

static int cannot_start(struct problem *problem, int error)
{
    return problem_set(problem, error, "cannot start the disk's threads: %s", strerror(-error));
}

static int start_thread(struct lane *lane, unsigned index, bool swap, struct problem *problem)
{
    struct launch launch = {.lane = lane, .index = index, .swap = swap, .problem = problem};

    sem_init(&launch.answered, 0, 0);

    int error = thread_start_background(work, &launch, STACK_BYTES);

    if (!error)
        wait_on(&launch.answered);
    sem_destroy(&launch.answered);
    return error ? cannot_start(problem, error) : launch.error;
}

static int start(struct file *file, struct event_base *base, bool swap, struct problem *problem)
{
    int error = 0;

    file->finished_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (file->finished_fd < 0)
        return cannot_start(problem, -errno);
    file->finished_event =
        event_new(base, file->finished_fd, EV_READ | EV_PERSIST, on_finished, file);
    if (!file->finished_event || event_add(file->finished_event, NULL) < 0)
        return cannot_start(problem, -ENOMEM);
    for (unsigned i = 0; i < 2 * FILE_LANE_THREADS && !error; i++)
        error = start_thread(i % 2 ? &file->writes : &file->reads, i / 2, swap, problem);
    return error;
}

int file_new(struct event_base *base, const struct volume *volume, bool swap, struct file **file,
             struct problem *problem)
{
    struct file *made = calloc(1, sizeof(*made));

    if (!made)
        return cannot_start(problem, -ENOMEM);
    made->drive = (struct drive){volume->block_bytes, submit};
    made->fd = volume->fd;
    made->reads.file = made->writes.file = made;
    made->users = 1;
    sem_init(&made->reads.waiting, 0, 0);
    sem_init(&made->writes.waiting, 0, 0);

    int error = start(made, base, swap, problem);

    if (error)
        file_free(made);
    else
        *file = made;
    return error;
}

void file_fence_init(struct file_fence *fence)
{
    for (unsigned i = 0; i < FILE_LANE_THREADS; i++)
        robust_lock_init(&fence->writers[i]);
}

void file_take_turn(struct file *file, struct file_fence *fence)
{
    file->fence = fence;
    file->turn = ++fence->turn;
}

struct drive *file_drive(struct file *file)
{
    return &file->drive;
}

bool file_free(struct file *file)
{
    if (!file)
        return true;

    bool idle = file->in_flight == 0;

    if (file->finished_event)
        event_free(file->finished_event);
    file->closing = true;
    for (int i = 0; i < FILE_LANE_THREADS; i++) {
        sem_post(&file->reads.waiting);
        sem_post(&file->writes.waiting);
    }
    let_go(file);
    return idle;
}
