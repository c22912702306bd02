#include "tests/sim/jobs.h"

#include "tests/sim/scenario.h"

#include <math.h>
#include <stdio.h>

#define STEP_S     0.1
#define VISIT_TIME 1e-6

enum {
    STEPS_PER_SECOND = 10,
};

/* The next job that has not gone, or the first. */
static struct job *after(struct machine *machine, struct job *job)
{
    for (job = job ? job + 1 : machine->jobs; job < machine->jobs + JOBS_MAX; job++)
        if (job->id)
            return job;
    return NULL;
}

static uint64_t to_bytes(double pages)
{
    return (uint64_t)pages * PAGE_BYTES;
}

static double to_pages(uint64_t bytes)
{
    return (double)bytes / PAGE_BYTES;
}

/* Within `percent` of 1. */
static double jitter(struct machine *machine, unsigned percent)
{
    return 1 + ((double)rng_below(&machine->sim->rng, 2001) / 1000 - 1) * percent / 100;
}

void machine_init(struct machine *machine, struct sim *sim, const struct governor_config *config,
                  double memory)
{
    *machine = (struct machine){.sim = sim, .memory = memory, .now = 1000 * SECOND};
    machine->is_host_short = rng_chance(&sim->rng, 50);
    machine->has_weights = rng_chance(&sim->rng, 70);
    machine->fault_time = (double)rng_range(&sim->rng, 40, 200) * 1e-6;
    machine->is_verbose = scenario_setting("SIM_VERBOSE", 0) > 0;
    governor_init(&machine->governor, config);
}

void machine_free(struct machine *machine)
{
    governor_free(&machine->governor);
}

struct job *machine_add(struct machine *machine, struct job job)
{
    struct job *place = machine->jobs;

    while (place < machine->jobs + JOBS_MAX && place->id)
        place++;
    sim_check(machine->sim, place < machine->jobs + JOBS_MAX);
    *place = job;
    place->id = ++machine->last_id;
    place->resident = job.limit > 0 ? fmin(job.size, job.limit) : job.size;
    place->weight = job.weight ? job.weight : 100;
    return place;
}

static void evict(struct job *job, double pages)
{
    job->resident -= pages;
    job->evictions += pages;
}

/* Cold pages are the first to go, so whatever it has is hot. */
static void run_job(struct machine *machine, struct job *job, double part)
{
    double lacked = fmax(job->hot - job->resident, 0), time = STEP_S * part;
    double misses = job->access == ACCESS_SWEEP ? lacked >= 1 : lacked / job->hot;
    double cost = machine->fault_time * jitter(machine, 30);
    double faults = fmin(time * misses / (VISIT_TIME + misses * cost), lacked);

    job->resident += faults;
    job->refaults += faults;
    job->stall += faults * cost / part;
    job->work += time - faults * cost;
    job->cpu += time;
    if (job->limit > 0)
        evict(job, fmax(job->resident - job->limit, 0));
    if (job->length > 0 && job->work >= job->length)
        job->id = 0;
}

static double resident_pages(struct machine *machine)
{
    double sum = 0;

    for (struct job *job = after(machine, NULL); job; job = after(machine, job))
        sum += job->resident;
    return sum;
}

static double exposed_pages(const struct job *job, bool heeds_protection)
{
    return fmax(job->resident - (heeds_protection ? fmax(job->protection, job->floor) : 0), 0);
}

/* In proportion to what each has exposed. Returns what it could not take. */
static double take(struct machine *machine, double pages, bool heeds_protection)
{
    double exposed = 0;

    for (struct job *job = after(machine, NULL); job; job = after(machine, job))
        exposed += exposed_pages(job, heeds_protection);
    if (pages <= 0 || exposed <= 0)
        return pages;
    for (struct job *job = after(machine, NULL); job; job = after(machine, job))
        evict(job, exposed_pages(job, heeds_protection) * fmin(pages / exposed, 1));
    return pages - exposed;
}

/* Reclaim from above heeds the children's protections only if the group has one too. */
static void reclaim(struct machine *machine)
{
    double fence = to_pages(machine->governor.fence.bytes);
    bool is_fenced = fence > 0 && fence < machine->memory;
    double over = resident_pages(machine) - (is_fenced ? fence : machine->memory);

    take(machine, take(machine, over, is_fenced || !machine->is_host_short || machine->floor > 0),
         false);
}

static double weight_now(const struct job *job)
{
    return job->is_held_back ? 1 : job->weight;
}

static void step(struct machine *machine)
{
    double weights = 0;

    for (struct job *job = after(machine, NULL); job; job = after(machine, job))
        weights += job->hot > 0 ? weight_now(job) : 0;
    for (struct job *job = after(machine, NULL); job; job = after(machine, job))
        if (job->hot > 0)
            run_job(machine, job, weight_now(job) / weights);
    reclaim(machine);
    machine->now += SECOND / STEPS_PER_SECOND;
}

static void observe(struct machine *machine, const struct job *job)
{
    const struct reading reading = {
        .id = job->id,
        .resident_bytes = to_bytes(job->resident * jitter(machine, 1)),
        .swapped_bytes = to_bytes(fmax(job->size - job->resident, 0)),
        .limit_bytes = job->limit > 0 ? to_bytes(job->limit) : UINT64_MAX,
        .floor_bytes = to_bytes(job->floor),
        .low_bytes = to_bytes(job->floor),
        .inner_floor_bytes = to_bytes(job->inner_floor),
        .refaults = (uint64_t)job->refaults,
        .evictions = (uint64_t)job->evictions,
        .user_ns = (uint64_t)(job->work * 250) * 4 * MILLISECOND, /* the kernel counts ticks */
        .cpu_ns = (uint64_t)(job->cpu * SECOND),
        .stall_ns = machine->hides_stalls ? 0 : (uint64_t)(job->stall * SECOND),
        .weight = job->weight,
    };

    sim_check(machine->sim, governor_observe(&machine->governor, "job", &reading) == 0);
}

static const struct child *child_of(const struct machine *machine, const struct job *job)
{
    list_for_each (at, &machine->governor.children)
        if (child_at(at)->reading.id == job->id)
            return child_at(at);
    sim_fail(machine->sim, "the core has lost a child");
}

static void obey(struct machine *machine, struct job *job)
{
    const struct child *child = child_of(machine, job);
    double protection = to_pages(child->protected_bytes), taken = to_pages(child->reclaim_bytes);

    sim_check(machine->sim, protection == 0 || child->protected_bytes > to_bytes(job->floor));
    sim_check(machine->sim, taken == 0 || job->resident * 1.01 - taken >= job->floor - 1);
    sim_check(machine->sim, taken == 0 || !(machine->governor.is_short || machine->is_swap_unwell));
    sim_check(machine->sim, !child->is_held_back || (machine->has_weights && protection == 0));
    job->holds += child->is_held_back && !job->is_held_back;
    job->is_held_back = child->is_held_back;
    job->changes += protection != job->protection;
    job->protection = protection;
    evict(job, fmin(taken, job->resident));
    if (machine->is_verbose)
        printf("  [%d] %6.0f of %6.0f, %5.0f/s", child->verdict, job->resident, protection,
               child->rates.refaults);
}

static void govern(struct machine *machine)
{
    uint64_t memory_bytes =
        to_bytes(machine->memory * (machine->is_host_short ? jitter(machine, 1) : 1));
    const struct surroundings surroundings = {
        .confines = {.resident_bytes = to_bytes(resident_pages(machine)),
                     .limit_bytes = machine->is_host_short ? UINT64_MAX : memory_bytes,
                     .floor_bytes = to_bytes(machine->floor),
                     .low_bytes = to_bytes(machine->floor),
                     .outer_bytes = machine->is_host_short ? memory_bytes : 4 * memory_bytes,
                     .can_fence = true},
        .swap_bytes = 64 * GIB,
        .swap_free_bytes = 60 * GIB,
        .is_swap_unwell = machine->is_swap_unwell,
        .has_weights = machine->has_weights,
    };

    machine->readings++;
    for (struct job *job = after(machine, NULL); job; job = after(machine, job))
        observe(machine, job);
    governor_decide(&machine->governor, &surroundings, machine->now);
    for (struct job *job = after(machine, NULL); job; job = after(machine, job))
        obey(machine, job);
    sim_check(machine->sim, to_pages(machine->governor.protected_bytes) < 0.95 * machine->memory);
    sim_check(machine->sim, machine->is_host_short || machine->governor.fence.bytes == 0);
    if (machine->is_verbose)
        printf("  fence %.0f\n", to_pages(machine->governor.fence.bytes));
}

void machine_run(struct machine *machine, unsigned seconds)
{
    while (seconds-- > 0) {
        double stall = 0;

        for (unsigned i = 0; i < STEPS_PER_SECOND; i++)
            step(machine);
        for (unsigned i = 0; i < JOBS_MAX; i++)
            stall += machine->jobs[i].stall;

        const struct pulse pulse = {machine->hides_stalls ? 0 : (uint64_t)(stall * SECOND),
                                    (uint64_t)machine_refaults(machine)};

        if (governor_wants_readings(&machine->governor, &pulse, machine->now))
            govern(machine);
    }
}

static bool has_work_left(struct machine *machine)
{
    for (struct job *job = after(machine, NULL); job; job = after(machine, job))
        if (job->length > 0)
            return true;
    return false;
}

unsigned machine_finish(struct machine *machine, unsigned limit_s)
{
    unsigned seconds = 0;

    for (; has_work_left(machine); seconds++) {
        sim_check(machine->sim, seconds < limit_s);
        machine_run(machine, 1);
    }
    return seconds;
}

double machine_refaults(const struct machine *machine)
{
    double sum = 0;

    for (unsigned i = 0; i < JOBS_MAX; i++)
        sum += machine->jobs[i].refaults;
    return sum;
}

unsigned machine_changes(const struct machine *machine)
{
    unsigned sum = 0;

    for (unsigned i = 0; i < JOBS_MAX; i++)
        sum += machine->jobs[i].changes;
    return sum;
}

enum verdict machine_verdict(const struct machine *machine, const struct job *job)
{
    return child_of(machine, job)->verdict;
}
