/*
 * A layer that records the requests that pass through it, for `rpctl trace`. Paging only fills a
 * fixed ring, which a timer drains to the reader without blocking; what does not fit is dropped
 * and counted. While no trace runs there is no timer.
 *
 * The reader connects to a socket of the trace's own, and is sent the bytes of base/trace.h. It
 * shuts down its side to end the trace, and is sent the rest.
 */
#pragma once

#include "base/layer.h"
#include "common/os/problem.h"

struct event_base;
struct tracer;

/* Allocates the ring now, since doing so while the host swaps could deadlock. NULL if it fails. */
struct tracer *tracer_new(struct event_base *base, struct layer *below, uint64_t device_bytes);
/* The layer below must complete nothing afterwards. Takes NULL. */
void tracer_free(struct tracer *tracer);

struct layer *tracer_layer(struct tracer *tracer);

/* Waits a few seconds for one reader at `path`. Returns 0, or -errno: -EBUSY during a trace. */
int tracer_offer(struct tracer *tracer, const char *path, struct problem *problem);
