/* The virtual clock, its queue of events, and the captured log. */
#include "tests/sim/describe.h"
#include "tests/sim/drive.h"
#include "tests/sim/inspect.h"
#include "tests/sim/internal.h"
#include "tests/sim/scenario.h"
#include "tests/sim/truth.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

/* Not zero, so that a core which takes zero for "long ago" or "unset" is found out. */
#define START_TIME (1000 * SECOND)

struct log_line {
    struct list link;
    const struct node *node;
    enum log_level level;
    char text[];
};

void *sim_alloc(size_t size)
{
    void *memory = calloc(1, size);

    if (!memory)
        abort();
    return memory;
}

struct sim *sim_new(uint64_t seed)
{
    struct sim *sim = sim_alloc(sizeof(*sim));

    sim->seed = sim->rng.state = seed;
    sim->now = START_TIME;
    sim->ipv6 = rng_chance(&sim->rng, 50);
    sim->network = (struct network){.latency_ns = 50 * MICROSECOND, .mtu_bytes = 1500};
    sim->verbosity = (unsigned)scenario_setting("SIM_VERBOSE", 0);
    list_init(&sim->log);
    list_init(&sim->workloads);
    list_init(&sim->snapshots);
    stream_start(sim);
    return sim;
}

void sim_free(struct sim *sim)
{
    for (unsigned i = 0; i < sim->node_count; i++)
        if (sim->nodes[i]->core)
            node_kill(sim->nodes[i]);
    for (unsigned i = 0; i < sim->node_count; i++) {
        drive_free(sim->nodes[i]->drive);
        audit_forget_versions(sim->nodes[i]);
        free(sim->nodes[i]->estate);
        free(sim->nodes[i]);
    }
    workload_free_all(sim);
    snapshot_free_all(sim);
    stream_free_all(sim);
    for (size_t i = 0; i < sim->event_count; i++)
        free(sim->events[i]);
    list_for_each (at, &sim->log)
        free(container_of(at, struct log_line, link));
    free(sim->events);
    free(sim);
}

static bool earlier(const struct event *a, const struct event *b)
{
    return a->due != b->due ? a->due < b->due : a->order < b->order;
}

static void grow_queue(struct sim *sim)
{
    size_t capacity = 2 * sim->event_capacity + 256;
    struct event **events = reallocarray(sim->events, capacity, sizeof(struct event *));

    if (!events)
        abort();
    sim->events = events;
    sim->event_capacity = capacity;
}

void sim_schedule(struct sim *sim, struct event *event, uint64_t due)
{
    size_t at = sim->event_count++;

    if (at == sim->event_capacity)
        grow_queue(sim);
    event->due = max_u64(due, sim->now);
    event->order = sim->events_made++;
    for (; at > 0 && earlier(event, sim->events[(at - 1) / 2]); at = (at - 1) / 2)
        sim->events[at] = sim->events[(at - 1) / 2];
    sim->events[at] = event;
}

static struct event *pop_event(struct sim *sim)
{
    struct event **heap = sim->events;
    struct event *first = heap[0], *last = heap[--sim->event_count];
    size_t at = 0;

    for (size_t child = 1; child < sim->event_count; at = child, child = 2 * at + 1) {
        if (child + 1 < sim->event_count && earlier(heap[child + 1], heap[child]))
            child++;
        if (!earlier(heap[child], last))
            break;
        heap[at] = heap[child];
    }
    heap[at] = last;
    return first;
}

/* The running node with the earliest deadline before `limit`, or NULL. */
static struct node *next_node(const struct sim *sim, uint64_t limit)
{
    struct node *next = NULL;

    for (unsigned i = 0; i < sim->node_count; i++) {
        struct node *node = sim->nodes[i];

        if (node->state == NODE_RUNNING && node->deadline < limit) {
            next = node;
            limit = node->deadline;
        }
    }
    return next;
}

bool sim_step(struct sim *sim, uint64_t end)
{
    takeover_poll(sim); /* a test's own call may have been a client's last */

    /* The queue is never empty: stream.c ticks. It wins ties, so a batch arrives as a whole. */
    uint64_t due = sim->events[0]->due;
    struct node *node = next_node(sim, due);

    if (node)
        due = node->deadline;
    sim->now = max_u64(sim->now, min_u64(due, end));
    if (due > end)
        return false;
    if (node) {
        node_run(node);
    } else {
        struct event *event = pop_event(sim);

        event->fire(sim, event);
    }
    takeover_poll(sim);
    inspect_invariants(sim);
    truth_check_changes(sim);
    if (sim->hooks.invariant)
        sim->hooks.invariant(sim);
    return true;
}

void sim_step_or_fail(struct sim *sim, uint64_t end, const char *awaited)
{
    if (!sim_step(sim, end))
        sim_fail(sim, "waited in vain for: %s", awaited);
}

void sim_run(struct sim *sim, uint64_t time_ns)
{
    uint64_t end = sim->now + time_ns;

    while (sim_step(sim, end))
        continue;
}

/* FNV-1a, over the time and the bytes. */
void sim_trace(struct sim *sim, const void *bytes, size_t size)
{
    sim->trace ^= sim->now;
    for (size_t i = 0; i < size; i++)
        sim->trace = (sim->trace ^ ((const uint8_t *)bytes)[i]) * UINT64_C(0x100000001b3);
}

static void print_line(const struct sim *sim, const char *who, const char *format, va_list args)
{
    fprintf(stderr, "%11.6f %-9s ", (double)(sim->now - START_TIME) / (double)SECOND, who);
    vfprintf(stderr, format, args);
    fputc('\n', stderr);
}

void sim_say(const struct node *node, unsigned verbosity, const char *format, ...)
{
    va_list args;

    if (node->sim->verbosity < verbosity)
        return;
    va_start(args, format);
    print_line(node->sim, node->name, format, args);
    va_end(args);
}

void sim_fail(const struct sim *sim, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    print_line(sim, "FAILED", format, args);
    va_end(args);
    if (sim->verbosity > 0)
        describe_clients(sim);
    scenario_fail();
}

void sim_check_equal_at(const struct sim *sim, uint64_t got, uint64_t wanted, const char *what,
                        const char *file, int line)
{
    if (got != wanted)
        sim_fail(sim, "%s:%d: %s is %" PRIu64 ", not %" PRIu64, file, line, what, got, wanted);
}

void sim_log(struct node *node, enum log_level level, const char *line)
{
    size_t size = strlen(line) + 1;
    struct log_line *kept = sim_alloc(sizeof(*kept) + size);

    kept->node = node;
    kept->level = level;
    memcpy(kept->text, line, size);
    list_append(&node->sim->log, &kept->link);
    sim_trace(node->sim, line, size);
    sim_say(node, 1, "<%d> %s", level, line);
}

unsigned node_logged(const struct node *node, enum log_level level, const char *text)
{
    unsigned count = 0;

    list_for_each (at, &node->sim->log) {
        const struct log_line *line = container_of(at, struct log_line, link);

        count += line->node == node && line->level <= level && strstr(line->text, text);
    }
    return count;
}

const char *node_last_logged(const struct node *node, const char *text)
{
    const char *last = "";

    list_for_each (at, &node->sim->log) {
        const struct log_line *line = container_of(at, struct log_line, link);

        if (line->node == node && strstr(line->text, text))
            last = line->text;
    }
    return last;
}
