#include "tests/sim/stores.h"

#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unistd.h>

enum {
    TRAP_FLAG = 0x100,
    OPEN_PAGES = 2, /* one store may straddle two */
};

static struct store_watch current;
static struct sigaction earlier_fault, earlier_trap;
static uint8_t *open_pages[OPEN_PAGES];
static size_t page_bytes;

static void protect_all(int protection)
{
    for (unsigned i = 0; i < WATCHED_RANGES; i++)
        mprotect(current.ranges[i].start, current.ranges[i].size, protection);
}

static bool is_watched(const void *address)
{
    for (unsigned i = 0; i < WATCHED_RANGES; i++)
        if ((uintptr_t)address - (uintptr_t)current.ranges[i].start < current.ranges[i].size)
            return true;
    return false;
}

/* Closes the page that has been open longest, to make room for `page`, which may be NULL. */
static void open_page(uint8_t *page)
{
    if (open_pages[0])
        mprotect(open_pages[0], page_bytes, PROT_READ);
    open_pages[0] = open_pages[1];
    open_pages[1] = page;
    if (page)
        mprotect(page, page_bytes, PROT_READ | PROT_WRITE);
}

static void set_stepping(void *context, bool on)
{
#ifdef __x86_64__
    greg_t *flags = &((ucontext_t *)context)->uc_mcontext.gregs[REG_EFL];

    *flags = on ? *flags | TRAP_FLAG : *flags & ~TRAP_FLAG;
#else
    (void)context, (void)on;
#endif
}

static void on_fault(int number, siginfo_t *info, void *context)
{
    uint8_t *address = info->si_addr;

    (void)number;
    /* A real crash faults again, for the earlier handler. */
    if (!is_watched(address) || !current.before(current.user)) {
        set_stepping(context, false);
        stores_unwatch();
        return;
    }
    open_page(address - (uintptr_t)address % page_bytes);
    set_stepping(context, true);
}

static void on_step(int number, siginfo_t *info, void *context)
{
    (void)number, (void)info;
    for (unsigned i = 0; i < OPEN_PAGES; i++)
        open_page(NULL);
    set_stepping(context, false);
}

void stores_watch(const struct store_watch *watch)
{
    current = *watch;
    page_bytes = (size_t)sysconf(_SC_PAGESIZE);
    open_pages[0] = open_pages[1] = NULL;
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO},
              &earlier_fault);
    sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_step, .sa_flags = SA_SIGINFO},
              &earlier_trap);
    protect_all(PROT_READ);
}

void stores_unwatch(void)
{
    if (!current.before)
        return;
    protect_all(PROT_READ | PROT_WRITE);
    sigaction(SIGSEGV, &earlier_fault, NULL);
    sigaction(SIGTRAP, &earlier_trap, NULL);
    current = (struct store_watch){0};
}
