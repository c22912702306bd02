/*
 * librpswap gives a program a region of memory that is larger than its share of RAM. The pages that
 * do not fit are kept on an NBD export. See librpswap(3).
 *
 * Every call that returns int gives 0 or a negative errno, and then rpswap_error() says why. Any
 * thread may make any call, but not from a signal handler. But for rpswap_unmap(), `address` may be
 * anywhere in a region, and a range stands for all the pages that it touches.
 */
#ifndef RPSWAP_H
#define RPSWAP_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/*
 * Maps `size_bytes` of zeros, of which at most `resident_bytes` (64 KiB or more) are in RAM. The
 * region takes the whole export for itself, and overwrites it. `policy` is "fifo", "lru", "mru", or
 * "auto", which NULL also means. Touching a page that cannot be brought back gives SIGBUS.
 */
int rpswap_map(const char *nbd_uri, size_t size_bytes, size_t resident_bytes, const char *policy,
               void **address);

/*
 * Frees the region that starts at `address`, and trims its export. The region is gone even after an
 * error, unless that is -EINVAL or -EDEADLK.
 */
int rpswap_unmap(void *address);

/* Advice never changes what the region holds. */
enum rpswap_advice {
    RPSWAP_NORMAL = 0,     /* undoes RPSWAP_SEQUENTIAL */
    RPSWAP_SEQUENTIAL = 1, /* read far ahead, and let these pages leave first */
    RPSWAP_WILL_NEED = 2,  /* start to bring them in */
    RPSWAP_DONE_WITH = 3   /* start to send them out */
};

int rpswap_advise(void *address, size_t size_bytes, enum rpswap_advice advice);

/*
 * Brings a range in, and keeps it resident and writable until it is unpinned as many times. Pin
 * whatever a system call reads or writes. Pinned pages count against the budget.
 */
int rpswap_pin(void *address, size_t size_bytes);
int rpswap_unpin(void *address, size_t size_bytes);

/* Sets the budget, and returns once the region is within it. */
int rpswap_resize(void *address, size_t resident_bytes);

/*
 * Returns an address in the page that should leave next: one of the candidates, of which the first
 * is the policy's choice, or any other page. If that page may not leave, the first candidate does.
 * It runs on the library's thread, so it must not touch the region, or wait for a thread that does.
 */
typedef void *rpswap_chooser(void *context, void *const candidates[], size_t count);

/* NULL gives the choice back to the policy. The last chooser is not called after this returns. */
int rpswap_set_chooser(void *address, rpswap_chooser *chooser, void *context);

/* Later versions only add fields, at the end. */
struct rpswap_counters {
    uint64_t budget_bytes;
    uint64_t resident_bytes;
    uint64_t pinned_bytes;
    uint64_t faults;           /* times that the program waited for a page */
    uint64_t write_faults;     /* times that it waited to write to a clean one */
    uint64_t pages_read;       /* from the export */
    uint64_t pages_written;    /* to the export */
    uint64_t pages_zeroed;     /* brought in without a read, since they had never been written */
    uint64_t pages_evicted;    /* clean or dirty */
    uint64_t pages_lost;       /* these give SIGBUS */
    uint64_t read_errors;      /* requests that failed, and pages that came back changed */
    uint64_t write_errors;     /* requests that failed */
    uint64_t policy_switches;  /* by "auto" */
    uint64_t choices_declined; /* pages that the chooser named, and that could not leave */
};

/* `counters_bytes` is sizeof(*counters). Fields that this version lacks are set to 0. */
int rpswap_get_counters(void *address, struct rpswap_counters *counters, size_t counters_bytes);

/* One line on why this thread's last call to fail did so. It lasts until another one fails. */
const char *rpswap_error(void);

#ifdef __cplusplus
}
#endif

#endif
