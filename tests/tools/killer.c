/*
 * killer CONTROL DEVICE SEED COUNT [FIELD]: kill a client's serving process or its standby COUNT
 * times, with SIGKILL or SIGSEGV, each at a random moment after a standby has become ready. With
 * FIELD, kill only the serving process, as soon as that count in its status is above 0.
 *
 * Each kill prints a line, with the time from just before it until a direct read of DEVICE ended.
 */
#include "common/admin/caller.h"
#include "common/shell.h"
#include "rpctl/fields.h"
#include "tests/sim/rng.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define PATIENCE (200 * SECOND)

enum {
    ASK_EVERY_US = 100000,
    MOMENTS_US = 1000000,
};

struct pair {
    pid_t server, standby;
};

static void require(bool holds, const char *what)
{
    if (!holds) {
        fprintf(stderr, "killer: %s\n", what);
        exit(1);
    }
}

static pid_t pid_at(const json_t *status, const char *path)
{
    return (pid_t)json_integer_value(field_get(status, path));
}

/* A call that was under way at a kill gets no answer, and the next may still name the victim. */
static struct pair await_pair(const char *control, pid_t victim, const char *field)
{
    json_t *request = json_pack("{ss}", "command", "status");
    struct admin_question question = {control, request, .timeout_ms = 60000};
    struct problem problem;

    for (uint64_t end = shell_now() + PATIENCE;; usleep(ASK_EVERY_US)) {
        json_t *status = NULL;

        require(shell_now() < end, field ? field : "no standby is ready");
        admin_ask(&question, &status, &problem);

        struct pair pair = {pid_at(status, "pid"), pid_at(status, "standby.pid")};
        bool is_time = !field || json_integer_value(field_get(status, field)) > 0;

        json_decref(status);
        if (is_time && pair.standby && pair.standby != victim && pair.server != victim) {
            json_decref(request);
            return pair;
        }
    }
}

static uint64_t time_read_ns(int device, uint64_t began)
{
    static _Alignas(PAGE_BYTES) uint8_t page[PAGE_BYTES];

    require(pread(device, page, sizeof(page), 0) == sizeof(page), "a read has failed");
    require(memcmp(page + PAGE_BYTES - 10, "SWAPSPACE2", 10) == 0, "the swap header is wrong");
    return shell_now() - began;
}

int main(int argc, char **argv)
{
    require(argc == 5 || argc == 6, "usage: killer CONTROL DEVICE SEED COUNT [FIELD]");

    const char *control = argv[1], *field = argv[5];
    int device = open(argv[2], O_RDONLY | O_DIRECT);
    struct rng rng = {strtoull(argv[3], NULL, 10)};
    pid_t victim = 0;

    require(device >= 0 && mlockall(MCL_CURRENT | MCL_FUTURE) == 0, "cannot open or lock");
    setvbuf(stdout, NULL, _IOLBF, 0);
    for (long i = 0, count = strtol(argv[4], NULL, 10); i < count; i++) {
        struct pair pair = await_pair(control, victim, field);
        bool hits_server = field || i == 0 || (i > 1 && rng_chance(&rng, 75));
        int number = rng_chance(&rng, 50) ? SIGKILL : SIGSEGV;

        if (!field)
            usleep((useconds_t)rng_below(&rng, MOMENTS_US));
        victim = hits_server ? pair.server : pair.standby;

        uint64_t began = shell_now();

        require(kill(victim, number) == 0, "the victim has died by itself");
        printf("killer: SIG%s to the %s, then a read in %llu ms\n", sigabbrev_np(number),
               hits_server ? "server" : "standby",
               (unsigned long long)(time_read_ns(device, began) / MILLISECOND));
    }
    if (!field) /* what is under way then may slow the next standby's start */
        await_pair(control, victim, NULL);
    return 0;
}
