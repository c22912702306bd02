/*
 * To free a page, the kernel needs rpclient to send a datagram and a reply, and both take memory.
 * Five measures keep that from deadlocking, and a host freezes if any one is missing. The sixth
 * keeps the kernel from dropping the device:
 *
 *  1. Our memory is locked, so we never wait for a page of our own.
 *  2. We are an I/O flusher, so our allocations never wait for I/O, which may be ours to do.
 *  3. The OOM killer leaves us alone.
 *  4. Paging threads are real-time, which lets them use half of the kernel's free reserve.
 *  5. That reserve, vm.min_free_kbytes, is several times what can be in flight.
 *  6. The NBD device has no I/O scheduler. When a signal interrupts the sending of a request,
 *     Linux 6.12 queues it again. A scheduler may then give it another tag, so that the kernel
 *     takes our reply for a fault and hangs up, which loses all swap. Linux 6.14 cures that.
 *
 * Each call returns 0, or a negative errno with a problem that names the cure.
 */
#pragma once

#include "common/os/problem.h"

/* Measures 1 to 4, for the process and the calling thread, and checks that 5 can be had. */
int protect_process(struct problem *problem);

/* Measures 1 to 4 alone. They end with the process, so a child can try them out. */
int protect_self(struct problem *problem);

/*
 * Completes measure 1, once the start has allocated all that it needs. The control path allocates
 * on the serving thread, and growing the heap would take the address space's lock, which another
 * thread may hold while it waits for swap. So this sets enough aside for some 32 lenders.
 */
int protect_heap(struct problem *problem);

/* Checks that measure 5 holds or can be had, and changes nothing. */
int protect_check_reserve(struct problem *problem);

/* The reserve as it is, or 0 if it cannot be read, and as measure 5 wants it. */
long long protect_reserve_kib(void);
long long protect_needed_kib(void);

/* Measures 2 and 4, for the calling thread. Every thread on the paging path needs them. */
int protect_thread(struct problem *problem);

/*
 * Undoes those two. A thread must do so before it takes much memory: it would take that from the
 * reserve, and the kernel throttles a serving process once half of the reserve is gone.
 */
void protect_thread_no_more(void);

/* Measure 5. It changes the host and outlasts us, so call it once all else has succeeded. */
int protect_reserve(struct problem *problem);

struct scheduler_path {
    char text[48];
};

/* The file that names the I/O scheduler of /dev/nbd`index`. */
struct scheduler_path protect_scheduler_path(unsigned index);

/* Whether the device is known to have no scheduler. */
bool protect_scheduler_holds(unsigned index);

/* Checks that measure 6 holds or can be had, and changes nothing. */
int protect_check_scheduler(unsigned index, struct problem *problem);

/*
 * Measure 6, which outlasts us. The kernel first waits for the device's requests, so this is not
 * for the serving thread.
 */
int protect_scheduler(unsigned index, struct problem *problem);
