/*
 * One connection, served by a succession of processes that each die by SIGKILL. NBD_SEED=n runs one
 * seed alone, though the scheduler has a say too. NBD_KILLS=n sets the deaths for each seed.
 */
#include "common/shell.h"
#include "tests/unit/nbd_kernel.h"

#include <event2/event.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define STUCK_NS (30 * SECOND)

enum {
    SEEDS = 4,
    KILLS = 150,
    COMMIT_STEPS = 300, /* more than a save of the cursor takes */
};

enum death {
    DEATH_NEVER,
    DEATH_BY_TIMER,
    DEATH_NEAR_A_CALL, /* some instructions after the start of a receive or a send */
    DEATH_IN_A_TURN,   /* or of a turn */
    DEATH_IN_RESUME,   /* or of nbd_server_resume() */
    DEATH_IN_RECOVERY, /* or after its first store to the ledger */
    DEATH_IN_A_COMMIT, /* or after the first such store that follows a receive or a send */
};

static struct kernel kernel;
static struct rng rng;
static void *ledger;
static struct memory_page *pages;
static uint8_t *store;
static int server_fd;

/* Dying */

static enum death death;
static unsigned chances_left; /* calls or turns, before the steps are counted */
static volatile uint64_t steps_left;

/* Small numbers are as likely as large ones. */
static uint64_t any_scale(unsigned bits)
{
    return rng_range(&rng, 1, UINT64_C(1) << rng_range(&rng, 0, bits));
}

/* Has the interrupted code trap after each instruction. Elsewhere than on x86, it dies at once. */
static void on_trap(int number, siginfo_t *info, void *context)
{
    (void)info;
    if (number == SIGSEGV)
        mprotect(ledger, PAGE_BYTES, PROT_READ | PROT_WRITE);
#ifdef __x86_64__
    ((ucontext_t *)context)->uc_mcontext.gregs[REG_EFL] |= 0x100;
#else
    (void)context;
    steps_left = 0;
#endif
    if (steps_left-- == 0)
        kill(getpid(), SIGKILL);
}

static void chance_of(enum death kind)
{
    struct sigaction action = {.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO | (int)SA_RESETHAND};

    if (death != kind || chances_left-- != 0)
        return;
    if (kind == DEATH_IN_RECOVERY || kind == DEATH_IN_A_COMMIT) {
        steps_left %= COMMIT_STEPS;
        sigaction(SIGSEGV, &action, NULL);
        mprotect(ledger, PAGE_BYTES, PROT_READ);
    } else {
        (void)raise(SIGTRAP);
    }
}

static void die_after(uint64_t delay_ns)
{
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGKILL};
    struct itimerspec when = {.it_value.tv_nsec = (long)delay_ns};
    timer_t timer;

    assert_int_equal(timer_create(CLOCK_MONOTONIC, &event, &timer), 0);
    assert_int_equal(timer_settime(timer, 0, &when, NULL), 0);
}

static void prepare_to_die(void)
{
    struct sigaction action = {.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO};

    sigaction(SIGTRAP, &action, NULL);
    chances_left =
        death == DEATH_IN_RESUME || death == DEATH_IN_RECOVERY ? 0 : (unsigned)any_scale(8) - 1;
    steps_left = rng_chance(&rng, 90) ? rng_below(&rng, 800) : any_scale(14);
    if (death == DEATH_BY_TIMER)
        die_after(any_scale(14) * MICROSECOND);
}

/* The server's process */

/* A socket's buffer has a least size, so this is what cuts the streams anywhere. */
static int call_shortened(long number, int fd, struct mmsghdr *call, int flags)
{
    size_t left = rng_chance(&rng, 50) ? SIZE_MAX : any_scale(15);

    for (size_t i = 0; i < call->msg_hdr.msg_iovlen; i++) {
        struct iovec *part = &call->msg_hdr.msg_iov[i];

        part->iov_len = min_u64(part->iov_len, left);
        left -= part->iov_len;
    }
    chance_of(DEATH_NEAR_A_CALL);

    int result = (int)syscall(number, fd, call, 1, flags, NULL);

    if (result > 0)
        chance_of(DEATH_IN_A_COMMIT);
    return result;
}

/* These two take the place of the C library's. */
int recvmmsg(int fd, struct mmsghdr *vmessages, unsigned vlen, int flags, struct timespec *tmo)
{
    assert_true(vlen == 1 && !tmo);
    return call_shortened(SYS_recvmmsg, fd, vmessages, flags);
}

int sendmmsg(int fd, struct mmsghdr *vmessages, unsigned vlen, int flags)
{
    assert_int_equal(vlen, 1);
    return call_shortened(SYS_sendmmsg, fd, vmessages, flags);
}

static void serve(bool faulted)
{
    static struct rig rig;
    const char *why = NULL;

    prctl(PR_SET_PDEATHSIG, SIGKILL);
    /* Or cmocka would go on to the next test in this process. */
    setenv("CMOCKA_TEST_ABORT", "1", 1);
    (void)signal(SIGSEGV, SIG_DFL);
    rig_start_with_ledger(&rig, KERNEL_BYTES, ledger, rng_next(&rng));
    rig.memory.pages = pages;
    rig.memory.store = store;
    memory_layer_forget(&rig.memory);

    prepare_to_die();
    chance_of(DEATH_IN_RESUME);
    chance_of(DEATH_IN_RECOVERY);
    if (nbd_server_resume(rig.server, server_fd, faulted, &why) != 0)
        fail_msg("%s", why);
    for (;;) {
        chance_of(DEATH_IN_A_TURN);
        rig_turn(&rig);
        if (list_empty(&rig.memory.queued))
            event_base_loop(rig.base, EVLOOP_ONCE);
    }
}

/* The kernel's process */

static struct {
    pid_t pid;
    int lifeline; /* hangs up when it dies */
} server;
static uint64_t progress_ns;

static void spawn(enum death kind)
{
    bool faulted = kernel_note_takeover(&kernel);
    uint64_t seed = rng_next(&rng);
    int ends[2];

    assert_int_equal(pipe(ends), 0);
    server.pid = fork();
    assert_true(server.pid >= 0);
    if (server.pid == 0) {
        rng.state = seed;
        death = kind;
        serve(faulted);
    }
    close(ends[1]);
    server.lifeline = ends[0];
}

static void reap(void)
{
    int status;

    assert_int_equal(waitpid(server.pid, &status, 0), server.pid);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
    close(server.lifeline);
}

/* Returns whether the server lives. */
static bool step(void)
{
    bool moved = kernel_step(&kernel);
    struct pollfd watched[] = {
        {.fd = server.lifeline},
        {.fd = kernel.fd, .events = kernel.sending ? POLLIN | POLLOUT : POLLIN},
    };

    if (moved)
        progress_ns = shell_now();
    if (shell_now() - progress_ns > STUCK_NS)
        fail_msg("%u requests have no reply", kernel.outstanding);
    poll(watched, ARRAY_LEN(watched), moved ? 0 : 100);
    return !watched[0].revents;
}

static void drain(void)
{
    kernel.depth = 0;
    while (kernel.outstanding > 0)
        assert_true(step());
}

static void connect_kernel(uint64_t seed)
{
    int ends[2], buffer_bytes = seed % 2 ? 3001 : 200001;
    struct rig first;

    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends), 0);
    setsockopt(ends[1], SOL_SOCKET, SO_SNDBUF, &buffer_bytes, sizeof(buffer_bytes));
    server_fd = ends[0];
    kernel_init(&kernel, ends[1], ~seed);
    rig_start_with_ledger(&first, KERNEL_BYTES, ledger, seed);
    assert_int_equal(nbd_server_adopt(first.server, dup(server_fd), false), 0);
    rig_stop(&first);
    progress_ns = shell_now();
}

static enum death random_death(void)
{
    static const enum death deaths[] = {
        DEATH_BY_TIMER,  DEATH_BY_TIMER,  DEATH_NEAR_A_CALL, DEATH_NEAR_A_CALL, DEATH_NEAR_A_CALL,
        DEATH_IN_A_TURN, DEATH_IN_RESUME, DEATH_IN_RECOVERY, DEATH_IN_A_COMMIT, DEATH_IN_A_COMMIT,
    };

    return deaths[rng_below(&rng, ARRAY_LEN(deaths))];
}

static void run_seed(uint64_t seed, uint64_t kills)
{
    print_message("seed %" PRIu64 "\n", seed);
    rng.state = seed;
    memset(pages, 0, KERNEL_PAGES * sizeof(*pages));
    connect_kernel(seed);
    for (uint64_t i = 0; i < kills; i++) {
        if (i % 16 == 0)
            kernel.depth = rng_chance(&rng, 40) ? KERNEL_TAGS : (unsigned)any_scale(6);
        spawn(random_death());
        while (step())
            continue;
        reap();
    }
    spawn(DEATH_NEVER);
    drain();
    kernel_read_everything(&kernel);
    drain();
    kill(server.pid, SIGKILL);
    reap();
    assert_false(kernel_step(&kernel));
    print_message("%" PRIu64 " requests, of which %" PRIu64 " were too large to survive\n",
                  kernel.issued, kernel.failed);
    close(kernel.fd);
    close(server_fd);
}

static uint64_t setting(const char *name, uint64_t usual)
{
    const char *text = getenv(name);

    return text ? strtoull(text, NULL, 10) : usual;
}

static void every_request_gets_one_right_reply_wherever_servers_die(void **state)
{
    (void)state;
    ledger = rig_shared_memory(nbd_ledger_bytes());
    pages = rig_shared_memory(KERNEL_PAGES * sizeof(*pages));
    store = rig_shared_memory(KERNEL_BYTES);
    for (uint64_t seed = setting("NBD_SEED", 1); seed <= setting("NBD_SEED", SEEDS); seed++)
        run_seed(seed, setting("NBD_KILLS", KILLS));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_request_gets_one_right_reply_wherever_servers_die),
    };

    return cmocka_run_group_tests_name("nbd_takeover", tests, NULL, NULL);
}
