/* For the tests of librpswap: nbdkit in a scratch directory, and a region of numbered pages. */
#pragma once

#include "base/base.h"
#include "librpswap/rpswap.h"

#include <sys/types.h>

#define RIG_URI "nbd+unix:///?socket=nbd"
/* nbdkit serves the same bytes by any name. */
#define RIG_OTHER_URI "nbd+unix:///other?socket=nbd"
/* While a file of that name exists, every read or write fails. */
#define RIG_READS_FAIL  "reads-fail"
#define RIG_WRITES_FAIL "writes-fail"

enum {
    RIG_EXPORT_PAGES = 4096,
    RIG_TIMEOUT_MS = 2000,
};

struct region_rig {
    pid_t server;
    uint8_t *base; /* NULL while there is no region */
};

extern struct region_rig region_rig;

/* cmocka fixtures. The second unmaps the region, if there is one. */
int region_rig_start(void **state);
int region_rig_stop(void **state);

/* Starts a server at RIG_URI. The files `nbd` and `pid` must not exist. */
pid_t region_rig_serve(void);

/* Gives the regions that are mapped from now on a timeout of RIG_TIMEOUT_MS. */
void region_rig_be_impatient(void);
void region_rig_kill_server(void);
void region_rig_map(size_t page_count, size_t budget_pages, const char *policy);
int region_rig_unmap(void);
struct rpswap_counters region_rig_counters(void);

void *region_rig_page(size_t page);
uint64_t region_rig_read(size_t page);
void region_rig_write(size_t first, size_t count);
void region_rig_check(size_t first, size_t count);
void region_rig_advise(size_t first, size_t count, enum rpswap_advice advice);
void region_rig_await_resident(size_t first, size_t count, size_t resident);
/* Sends the pages out, and waits until they have gone. */
void region_rig_evict(size_t first, size_t count);
size_t region_rig_resident(size_t first, size_t count);
/* Whether reading the page gives SIGBUS, with its address. Otherwise the page must be right. */
bool region_rig_is_lost(size_t page);

/* Runs `body` in a child. Returns the status, as from waitpid(): 0 if all its assertions held. */
int region_rig_in_child(void (*body)(void));
void region_rig_become_nobody(void);

#define REGION_TEST(test) cmocka_unit_test_setup_teardown(test, region_rig_start, region_rig_stop)

/* The call has failed with `expected`, and rpswap_error() has that part. */
void assert_refused(int error, int expected, const char *part);
