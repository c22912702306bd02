#include "rpclient/takeover/shared.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

_Static_assert(sizeof(struct shared_head) <= PAGE_BYTES, "the head is one page");

static const char *const part_names[SHARED_PARTS] = {
    [SHARED_HEAD] = "rpswap-head",
    [SHARED_CORE] = "rpswap-state",
    [SHARED_LEDGER] = "rpswap-ledger",
    [SHARED_CACHE] = "rpswap-cache",
};

static struct shared_head *_Atomic served_head;

/* Returns it, or -errno. */
static int make_file(enum shared_part part, size_t size_bytes)
{
    int fd = memfd_create(part_names[part], MFD_CLOEXEC | MFD_ALLOW_SEALING);

    if (fd < 0)
        return -errno;
    if (ftruncate(fd, (off_t)size_bytes) == 0 &&
        fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW) == 0)
        return fd;

    int error = -errno;

    close(fd);
    return error;
}

/* The cache makes its memory accessible as it grows. */
static int map_part(struct shared *shared, enum shared_part part, struct problem *problem)
{
    int fd = shared->fds[part];
    void *at =
        mmap(NULL, shared->bytes[part], part == SHARED_CACHE ? PROT_NONE : PROT_READ | PROT_WRITE,
             MAP_SHARED | (fd < 0 ? MAP_ANONYMOUS | MAP_NORESERVE : 0), fd, 0);

    if (at == MAP_FAILED)
        return problem_set(problem, -ENOMEM,
                           "there is not enough memory for a device of this --size");
    madvise(at, shared->bytes[part], MADV_DONTDUMP);
    shared->at[part] = at;
    return 0;
}

static int map_parts(struct shared *shared, struct problem *problem)
{
    int error = 0;

    for (enum shared_part part = 0; part < SHARED_PARTS && !error; part++)
        if (shared->bytes[part] > 0)
            error = map_part(shared, part, problem);
    shared->head = shared->at[SHARED_HEAD];
    return error;
}

int shared_create(struct shared *shared, struct problem *problem)
{
    shared->bytes[SHARED_HEAD] = PAGE_BYTES;
    signal(SIGXFSZ, SIG_IGN); /* a limit on file sizes covers these too */
    for (enum shared_part part = 0; part < SHARED_PARTS; part++) {
        shared->fds[part] = shared->bytes[part] ? make_file(part, shared->bytes[part]) : -1;
        if (shared->bytes[part] && shared->fds[part] < 0)
            shared->error = shared->fds[part];
        if (shared->fds[part] < 0)
            shared->fds[part] = -1;
    }
    int error = map_parts(shared, problem);

    if (error)
        return error;
    robust_lock_init(&shared->head->view.serving);
    file_fence_init(&shared->head->fence);
    robust_lock_take(&shared->head->view.serving, NEVER);
    shared_begin_serving(shared);
    return 0;
}

int shared_map(struct shared *shared, const int fds[SHARED_PARTS], struct problem *problem)
{
    shared->bytes[SHARED_HEAD] = PAGE_BYTES;
    for (enum shared_part part = 0; part < SHARED_PARTS; part++) {
        struct stat file = {0};

        shared->fds[part] = fds[part];
        fstat(fds[part], &file);
        if ((size_t)file.st_size != shared->bytes[part])
            return problem_set(problem, -EPROTO,
                               "it cannot read the running client's state: %s has %lld bytes, "
                               "not %zu",
                               part_names[part], (long long)file.st_size, shared->bytes[part]);
    }
    return map_parts(shared, problem);
}

static void on_fatal_signal(int number, siginfo_t *info, void *context)
{
    struct shared_head *head = served_head;

    (void)context;
    if (head) {
        head->signal = number;
        head->faulted = info->si_code > 0 || info->si_pid == getpid() ? SHARED_SET : 0;
    }
    raise(number);
}

void shared_begin_serving(struct shared *shared)
{
    static const int numbers[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT};
    struct sigaction action = {.sa_sigaction = on_fatal_signal,
                               .sa_flags = (int)(SA_SIGINFO | SA_RESETHAND)};
    struct shared_head *head = shared->head;

    head->pid = getpid();
    head->signal = SIGKILL;
    head->handed_over = head->faulted = 0;
    served_head = head;
    for (size_t i = 0; i < ARRAY_LEN(numbers); i++)
        sigaction(numbers[i], &action, NULL);
}

void shared_hand_over(struct shared *shared)
{
    served_head = NULL;
    shared->head->handed_over = SHARED_SET;
    robust_lock_release(&shared->head->view.serving);
}
