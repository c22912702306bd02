#include "librpswap/os/ownership.h"

#include "base/cursor.h"
#include "librpswap/os/clock.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>
#include <xxhash.h>

#define MARK_MAGIC     UINT64_C(0x7270737761706d6b) /* "rpswapmk" */
#define BEAT_INTERVAL  (500 * MILLISECOND)
#define WATCH_INTERVAL (100 * MILLISECOND)
#define LOCK_INTERVAL  (10 * MILLISECOND)

enum {
    WATCH_LOOKS = 30, /* longer than a client takes to give up on a dead lender */
    LOCK_TRIES = 10,  /* a child that has just been forked holds its parent's locks for a moment */
    TRIM_PAGES_MAX = GIB / PAGE_BYTES,
};

static const char usurped[] = "another program has taken it over";

/* On the export, these follow the magic number, in network order. Without that, all are 0. */
struct mark {
    uint64_t token, home, beats;
};

static struct mark decode_mark(const struct ownership *ownership)
{
    struct reader in = {.at = ownership->page, .left = PAGE_BYTES};
    struct mark mark = {0};

    if (read_u64(&in) == MARK_MAGIC) {
        mark.token = read_u64(&in);
        mark.home = read_u64(&in);
        mark.beats = read_u64(&in);
    }
    return mark;
}

static void encode_next_mark(struct ownership *ownership)
{
    struct writer out = {.at = ownership->page, .left = PAGE_BYTES};

    memset(ownership->page, 0, PAGE_BYTES);
    write_u64(&out, MARK_MAGIC);
    write_u64(&out, ownership->token);
    write_u64(&out, ownership->home);
    write_u64(&out, ++ownership->beats);
}

static int move_mark(struct ownership *ownership, enum transfer_kind kind)
{
    struct export *export = ownership->export;

    return export_perform(export, kind, span_of_page(ownership_mark_page(export)), ownership->page);
}

static int busy(struct problem *problem)
{
    return problem_set(problem, -EBUSY,
                       "another region is using the export; give each an export of its own");
}

static int cannot(struct problem *problem, int error, const char *action)
{
    return problem_set(problem, error, "cannot %s the export: %s", action, strerror(-error));
}

static int lock(struct ownership *ownership, uint64_t identity, struct problem *problem)
{
    struct sockaddr_un name = {.sun_family = AF_UNIX};
    int length =
        snprintf(name.sun_path + 1, sizeof(name.sun_path) - 1, "librpswap-%016" PRIx64, identity);
    socklen_t size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)length);

    ownership->lock_fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (ownership->lock_fd < 0)
        return cannot(problem, -errno, "lock");
    for (unsigned tries = 0; tries < LOCK_TRIES; tries++) {
        if (bind(ownership->lock_fd, (struct sockaddr *)&name, size) == 0)
            return 0;
        if (errno != EADDRINUSE)
            return cannot(problem, -errno, "lock");
        clock_sleep(LOCK_INTERVAL);
    }
    return busy(problem);
}

static uint64_t find_home(uint64_t identity)
{
    char boot_id[36];
    struct stat network;
    int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return 0;

    bool known = read(fd, boot_id, sizeof(boot_id)) == sizeof(boot_id) &&
                 stat("/proc/thread-self/ns/net", &network) == 0;

    close(fd);
    return known ? XXH3_64bits_withSeed(boot_id, sizeof(boot_id), identity ^ network.st_ino) : 0;
}

/* A mark that was lost with its lender stays unreadable, unless a live owner writes it afresh. */
static bool mark_is_lost(struct ownership *ownership)
{
    for (unsigned looks = 0; looks < WATCH_LOOKS; looks++) {
        if (move_mark(ownership, TRANSFER_READ) == 0 || ownership->export->error)
            return false;
        clock_sleep(WATCH_INTERVAL);
    }
    return true;
}

/* Returns 0 if the export has no mark, or one whose owner has stopped. */
static int check_vacant(struct ownership *ownership, struct problem *problem)
{
    struct mark first = {0};

    /* If blanking it does not help, the server's reads fail for another reason. */
    if (mark_is_lost(ownership)) {
        memset(ownership->page, 0, PAGE_BYTES);
        move_mark(ownership, TRANSFER_WRITE);
    }
    for (unsigned looks = 0; looks < WATCH_LOOKS; looks++) {
        int error = move_mark(ownership, TRANSFER_READ);

        if (error)
            return cannot(problem, error, "read");

        struct mark mark = decode_mark(ownership);

        /* A live owner from the same home would have held the lock. */
        if (mark.token == 0 || (ownership->home != 0 && mark.home == ownership->home))
            return 0;
        if (looks == 0)
            first = mark;
        if (mark.token != first.token || mark.beats != first.beats)
            return busy(problem);
        clock_sleep(WATCH_INTERVAL);
    }
    return 0;
}

int ownership_take(struct ownership *ownership, struct export *export, struct problem *problem)
{
    uint64_t identity = export_identity(export);

    ownership->export = export;
    ownership->home = find_home(identity);
    list_init(&ownership->finished);
    if (getrandom(&ownership->token, sizeof(ownership->token), 0) < 0)
        return cannot(problem, -errno, "draw a mark for");
    ownership->token |= 1;

    int error = lock(ownership, identity, problem);

    if (!error)
        error = check_vacant(ownership, problem);
    if (error)
        return error;
    encode_next_mark(ownership);
    error = move_mark(ownership, TRANSFER_WRITE);
    return error ? cannot(problem, error, "write to") : 0;
}

static void start(struct ownership *ownership, enum transfer_kind kind)
{
    ownership->beat_at_ns = NEVER;
    ownership->transfer =
        (struct transfer){.kind = kind,
                          .span = span_of_page(ownership_mark_page(ownership->export)),
                          .bytes = ownership->page,
                          .finished = &ownership->finished};
    export_start(ownership->export, &ownership->transfer);
}

/* A mark that cannot be read has been lost with its lender, and is written afresh. */
static void end_step(struct ownership *ownership, uint64_t now)
{
    const struct transfer *transfer = &ownership->transfer;

    if (transfer->kind == TRANSFER_WRITE) {
        ownership->beat_at_ns = now + BEAT_INTERVAL;
    } else if (!transfer->error && decode_mark(ownership).token != ownership->token) {
        export_end(ownership->export, -EBUSY, usurped);
    } else {
        encode_next_mark(ownership);
        start(ownership, TRANSFER_WRITE);
    }
}

uint64_t ownership_run(struct ownership *ownership, uint64_t now)
{
    if (now >= ownership->beat_at_ns)
        start(ownership, TRANSFER_READ);
    while (!list_empty(&ownership->finished)) {
        list_pop(&ownership->finished);
        end_step(ownership, now);
    }
    return ownership->beat_at_ns;
}

static int trim_pages(struct export *export)
{
    uint32_t end = ownership_mark_page(export);
    struct span span = {0};
    int error = 0;

    while (export->can_trim && !error && span_end(span) < end) {
        span = span_before((struct span){span_end(span), TRIM_PAGES_MAX}, end);
        error = export_perform(export, TRANSFER_TRIM, span, NULL);
    }
    return error;
}

/* A trim alone may leave the bytes as they are. */
static int remove_mark(struct ownership *ownership)
{
    memset(ownership->page, 0, PAGE_BYTES);

    int error = move_mark(ownership, TRANSFER_WRITE);

    return error || !ownership->export->can_trim ? error : move_mark(ownership, TRANSFER_TRIM);
}

int ownership_give_up(struct ownership *ownership, struct problem *problem)
{
    struct export *export = ownership->export;

    /* A write that is still in flight could land after the trim. */
    if (export_drain(export) == 0 && move_mark(ownership, TRANSFER_READ) == 0 &&
        decode_mark(ownership).token != ownership->token)
        export_end(export, -EBUSY, usurped);

    int error = export_check(export, problem);

    if (error)
        return problem_prefix(problem, error, "the region is freed, but not trimmed, since ");
    error = trim_pages(export);

    int mark_error = remove_mark(ownership);

    if (!error)
        error = mark_error;
    return error ? cannot(problem, error, "trim") : 0;
}

void ownership_unlock(struct ownership *ownership)
{
    if (ownership->lock_fd >= 0)
        close(ownership->lock_fd);
    ownership->lock_fd = -1;
}
