/* The governor's policies, against the model in tests/sim/jobs.h. */
#include "governor/options.h"
#include "tests/sim/jobs.h"
#include "tests/sim/scenario.h"

#include <math.h>

enum {
    HOUR_S = 3600,
    TURN_S = 30,
};

static struct governor_config with(bool protect, bool share, bool offload)
{
    struct governor_options options;

    governor_options_init(&options);
    options.config.protect = protect;
    options.config.share = share;
    options.config.offload = offload;
    return options.config;
}

static double draw(struct sim *sim, unsigned low, unsigned high)
{
    return (double)rng_range(&sim->rng, low, high);
}

static struct job busy(struct sim *sim, double size)
{
    return (struct job){.access = rng_below(&sim->rng, ACCESSES), .size = size, .hot = size};
}

/* Returns the memory. */
static double start(struct machine *machine, struct sim *sim, struct governor_config config)
{
    machine_init(machine, sim, &config, draw(sim, 10000, 40000));
    return machine->memory;
}

/* Three to six jobs that need 1.5 times the memory between them. */
static void add_crowd(struct machine *machine, double length)
{
    unsigned count = 3 + rng_below(&machine->sim->rng, 4);

    for (unsigned i = 0; i < count; i++) {
        struct job job = busy(machine->sim, 1.5 * machine->memory / count);

        job.length = length;
        machine_add(machine, job);
    }
}

static unsigned run_batch(struct sim *sim, bool protect, double *refaults)
{
    struct machine machine;

    sim->rng.state = sim->seed;
    start(&machine, sim, with(protect, false, false));
    add_crowd(&machine, draw(sim, 20, 60));

    unsigned seconds = machine_finish(&machine, 20 * HOUR_S);

    *refaults = machine_refaults(&machine);
    machine_run(&machine, 10);
    sim_check(sim, machine.governor.protected_bytes == 0 && machine.governor.fence.bytes == 0);
    machine_free(&machine);
    return seconds;
}

static void protect_halves_the_time_and_the_faults(struct sim *sim)
{
    double refaults_with, refaults_without;
    unsigned with_s = run_batch(sim, true, &refaults_with);
    unsigned without_s = run_batch(sim, false, &refaults_without);

    sim_check(sim, 2 * with_s <= without_s);
    sim_check(sim, 2 * refaults_with <= refaults_without);
}

static void endless_jobs_take_even_turns_and_do_not_oscillate(struct sim *sim)
{
    struct machine machine;
    double least = HOUR_S, most = 0;

    start(&machine, sim, with(true, false, false));
    add_crowd(&machine, 0);
    machine_run(&machine, HOUR_S);
    for (const struct job *job = machine.jobs; job->id; job++) {
        least = job->work < least ? job->work : least;
        most = job->work > most ? job->work : most;
        sim_check(sim, job->changes <= 2 * HOUR_S / TURN_S && job->holds <= HOUR_S / TURN_S);
    }
    sim_check(sim, least >= most / 2 && least >= HOUR_S / 30.0);
    machine_free(&machine);
}

static void jobs_that_wait_leave_the_processor_to_the_shielded(struct sim *sim)
{
    struct machine machine;
    double work = 0;

    start(&machine, sim, with(true, false, false));
    machine.has_weights = true;
    add_crowd(&machine, 0);
    machine_run(&machine, 600);
    for (const struct job *job = machine.jobs; job->id; job++)
        work += job->work;
    sim_check(sim, work >= 0.8 * 600);
    machine_free(&machine);
}

static void a_held_job_that_stops_is_let_go(struct sim *sim)
{
    struct machine machine;
    struct job *held = machine.jobs;

    start(&machine, sim, with(true, false, false));
    machine.has_weights = true;
    machine.governor.config.turn_ns = HOUR_S * SECOND;
    add_crowd(&machine, 0);
    machine_run(&machine, 20);
    while (!held->is_held_back)
        sim_check(sim, (++held)->id);
    held->hot = 0;
    machine_run(&machine, 5);
    sim_check_equal(sim, machine_verdict(&machine, held), VERDICT_CONTENT);
    machine_free(&machine);
}

static void nobody_is_held_back_from_free_memory(struct sim *sim)
{
    struct machine machine;
    double memory = start(&machine, sim, with(true, false, false));

    machine.has_weights = true;
    machine.governor.config.turn_ns = HOUR_S * SECOND;
    for (unsigned i = 0; i < 5; i++)
        machine_add(&machine, busy(sim, 0.3 * memory));
    machine_run(&machine, 20);
    for (unsigned i = 0; i < 2; i++)
        machine.jobs[i].id = 0;
    machine_run(&machine, 15);
    sim_check(sim, !machine.governor.is_short);
    for (const struct job *job = machine.jobs + 2; job->id; job++)
        sim_check(sim, !job->is_held_back && job->resident > 0.98 * job->size);
    machine_free(&machine);
}

static void thrashing_is_seen_without_stalls(struct sim *sim)
{
    struct machine machine;

    start(&machine, sim, with(true, false, false));
    machine.hides_stalls = true;
    machine_run(&machine, 10);
    add_crowd(&machine, 0);
    machine_run(&machine, 10);
    sim_check(sim, machine.governor.is_short);
    machine_free(&machine);
}

/* With share on, it is also by far the heaviest. */
static void an_endless_job_starves_nobody(struct sim *sim)
{
    struct machine machine;
    bool share = rng_chance(&sim->rng, 50);
    double memory = start(&machine, sim, with(true, share, false));
    struct job endless = busy(sim, memory / 2), other = busy(sim, 0.7 * memory);

    endless.weight = share ? 400 : 100;
    other.length = 10;
    machine_add(&machine, endless);
    machine_run(&machine, 10);
    machine_add(&machine, other);
    machine_add(&machine, other);
    machine_finish(&machine, (share ? 90 : 20) * TURN_S);
    machine_free(&machine);
}

static void a_job_that_cannot_fit_loses_its_turns(struct sim *sim)
{
    struct machine machine;
    double memory = start(&machine, sim, with(true, false, false));
    const struct job *huge = machine_add(&machine, busy(sim, 3 * memory));
    const struct job *small = machine_add(&machine, busy(sim, memory / 2));
    unsigned shielded_s = 0;

    for (unsigned i = 0; i < HOUR_S; i++) {
        machine_run(&machine, 1);
        shielded_s += huge->protection > 0;
    }
    sim_check(sim, shielded_s < HOUR_S / 10);
    sim_check(sim, small->work > HOUR_S / 3.0);
    machine_free(&machine);
}

/* As when raising the fence has had to wait for much reclaim. */
static void a_late_round_costs_nobody_its_turn(struct sim *sim)
{
    struct machine machine;

    start(&machine, sim, with(true, false, false));
    add_crowd(&machine, 0);
    machine_run(&machine, 5);
    sim_check(sim, machine.governor.protected_bytes > 0);
    machine.now += 5 * SECOND;
    machine_run(&machine, 1);
    for (const struct job *job = machine.jobs; job->id; job++)
        sim_check(sim, machine_verdict(&machine, job) != VERDICT_TOO_LARGE);
    machine_free(&machine);
}

static void a_job_at_its_own_limit_is_no_shortage(struct sim *sim)
{
    struct machine machine;
    double memory = start(&machine, sim, with(true, true, false));
    struct job job = busy(sim, memory);

    job.limit = 0.45 * memory;
    machine_add(&machine, job);
    machine_add(&machine, job);
    machine_run(&machine, 100);
    sim_check_equal(sim, machine_changes(&machine), 0);
    sim_check_equal(sim, machine_verdict(&machine, machine.jobs), VERDICT_AT_OWN_LIMIT);
    machine_free(&machine);
}

static void shields_fit_within_the_groups_floor_if_a_child_has_one(struct sim *sim)
{
    struct machine machine;
    double memory = start(&machine, sim, with(true, rng_chance(&sim->rng, 50), false));
    struct job kept = {.size = memory / 10, .floor = memory / 10};
    double spare = memory * draw(sim, 0, 2) / 10, most = 0;

    machine.floor = kept.floor + spare;
    machine_add(&machine, kept);
    add_crowd(&machine, 0);
    for (unsigned i = 0; i < 4 * TURN_S; i++) {
        machine_run(&machine, 1);
        most = fmax(most, (double)machine.governor.protected_bytes / PAGE_BYTES);
    }
    sim_check(sim, (most <= spare + memory / 100) == machine.is_host_short);
    sim_check(sim, most > spare / 2 || spare == 0);
    sim_check(sim, machine.is_host_short || !machine.governor.is_hemmed_in);
    sim_check(sim, machine.governor.is_hemmed_in || !machine.is_host_short || spare > 0);
    machine_free(&machine);
}

static void share_gives_the_heavy_job_the_work_and_settles(struct sim *sim)
{
    struct machine machine;
    double memory = start(&machine, sim, with(rng_chance(&sim->rng, 50), true, false));
    struct job job = busy(sim, 2 * memory / 3);
    const struct job *a = machine_add(&machine, job), *b = machine_add(&machine, job);

    job.weight = 1000;

    const struct job *heavy = machine_add(&machine, job);

    machine_run(&machine, HOUR_S);
    sim_check(sim, heavy->work >= 0.7 * (a->work + heavy->work + b->work));
    sim_check(sim, heavy->work >= HOUR_S / 2.0);
    /* It is tried with less every ten minutes, and stands aside for protect one turn in six. */
    sim_check(sim, heavy->changes <= HOUR_S / (machine.governor.config.protect ? TURN_S : 120));
    machine_free(&machine);
}

static void equal_jobs_do_not_make_share_oscillate(struct sim *sim)
{
    struct machine machine;

    start(&machine, sim, with(false, true, false));
    add_crowd(&machine, 0);
    machine_run(&machine, HOUR_S);
    sim_check(sim, machine_changes(&machine) > 0);
    /* Every ten minutes, each may be tried with less, and then give way to an equal. */
    for (const struct job *job = machine.jobs; job->id; job++)
        sim_check(sim, job->changes <= 4 * HOUR_S / 600);
    machine_free(&machine);
}

/* Either nothing would be enough for it, or a little is. */
static void a_heavy_job_that_gains_nothing_gets_nothing(struct sim *sim)
{
    struct machine machine;
    double memory = start(&machine, sim, with(false, true, false));
    struct job job = {.access = ACCESS_SWEEP, .size = 4 * memory, .weight = 1000};

    job.hot = rng_chance(&sim->rng, 50) ? job.size : memory / 8;

    const struct job *heavy = machine_add(&machine, job);
    const struct job *a = machine_add(&machine, busy(sim, memory / 4));
    const struct job *b = machine_add(&machine, busy(sim, memory / 4));
    unsigned held_s = 0;

    for (unsigned i = 0; i < HOUR_S; i++) {
        machine_run(&machine, 1);
        held_s += heavy->protection > memory / 2;
    }
    sim_check(sim, held_s < HOUR_S / 10);
    sim_check(sim, a->work > 0.7 * a->cpu && b->work > 0.7 * b->cpu);
    machine_free(&machine);
}

static void offload_takes_cold_pages_and_spares_hot_ones(struct sim *sim)
{
    struct governor_config config = with(true, false, true);
    struct machine machine;

    config.offload_time_ns = rng_range(&sim->rng, 20, 900) * SECOND;

    double size = start(&machine, sim, config) / 6;
    const struct job *idle = machine_add(&machine, (struct job){.size = size});
    const struct job *kept = machine_add(&machine, (struct job){.size = size, .floor = size / 2});
    const struct job *hot = machine_add(&machine, busy(sim, size));
    const struct job *full = machine_add(&machine, (struct job){.size = size, .limit = size});
    const struct job *nest =
        machine_add(&machine, (struct job){.size = size, .inner_floor = size / 2});

    machine.is_swap_unwell = true;
    machine_run(&machine, 60);
    sim_check(sim, idle->resident == size);
    machine.is_swap_unwell = false;
    machine_run(&machine, 60 + (unsigned)(2 * config.offload_time_ns / SECOND));
    sim_check(sim, idle->resident <= size / 5 && full->resident <= size / 5);
    sim_check(sim, kept->resident < 0.55 * size && kept->resident > 0.48 * size);
    sim_check(sim, nest->resident < 0.55 * size && nest->resident > 0.48 * size);
    sim_check(sim, hot->work >= 0.99 * hot->cpu);
    sim_check_equal(sim, machine_changes(&machine), 0);
    machine_free(&machine);
}

static void without_a_shortage_the_children_are_not_even_read(struct sim *sim)
{
    struct machine machine;
    double memory = start(&machine, sim, with(true, rng_chance(&sim->rng, 50), false));

    for (unsigned i = 0; i < JOBS_MAX; i++)
        machine_add(&machine, busy(sim, 0.99 * memory / JOBS_MAX));
    machine.jobs[0].stall = 100; /* from before the governor's time */
    machine_run(&machine, 600);
    sim_check_equal(sim, machine.readings, 1);
    sim_check_equal(sim, machine_changes(&machine), 0);
    sim_check(sim, machine_refaults(&machine) == 0);
    machine_free(&machine);
}

static void replace_a_job(struct machine *machine)
{
    struct sim *sim = machine->sim;
    struct job job = busy(sim, machine->memory * draw(sim, 1, 120) / 100);

    job.hot *= draw(sim, 0, 4) / 4;
    job.weight = (unsigned)draw(sim, 1, 10000);
    job.floor = rng_chance(&sim->rng, 20) ? machine->memory / 20 : 0;
    job.limit = rng_chance(&sim->rng, 20) ? machine->memory / 4 : 0;
    machine->jobs[rng_below(&sim->rng, 8)].id = 0;
    machine_add(machine, job);
}

/* The model's own checks are the test, until all is quiet again. */
static void jobs_and_policies_come_and_go(struct sim *sim)
{
    struct machine machine;
    struct rng *rng = &sim->rng;

    start(&machine, sim, with(true, true, true));
    for (unsigned i = 0; i < 60; i++) {
        if (machine.jobs[7].id == 0 || rng_chance(rng, 50))
            replace_a_job(&machine);
        if (rng_chance(rng, 10))
            machine.governor.config =
                with(rng_chance(rng, 70), rng_chance(rng, 70), rng_chance(rng, 70));
        machine.is_swap_unwell = rng_chance(rng, 10);
        machine_run(&machine, rng_below(rng, 40));
    }
    for (unsigned i = 0; i < JOBS_MAX; i++)
        machine.jobs[i].hot = 0;
    machine_run(&machine, 60);
    for (unsigned i = 0; i < JOBS_MAX; i++)
        sim_check(sim, !machine.jobs[i].id || !machine.jobs[i].is_held_back);
    sim_check(sim, machine.governor.protected_bytes == 0 && machine.governor.fence.bytes == 0);
    machine_free(&machine);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        SCENARIO(protect_halves_the_time_and_the_faults, 20),
        SCENARIO(endless_jobs_take_even_turns_and_do_not_oscillate, 10),
        SCENARIO(jobs_that_wait_leave_the_processor_to_the_shielded, 10),
        SCENARIO(a_held_job_that_stops_is_let_go, 10),
        SCENARIO(nobody_is_held_back_from_free_memory, 10),
        SCENARIO(thrashing_is_seen_without_stalls, 5),
        SCENARIO(an_endless_job_starves_nobody, 20),
        SCENARIO(a_job_that_cannot_fit_loses_its_turns, 10),
        SCENARIO(a_late_round_costs_nobody_its_turn, 5),
        SCENARIO(a_job_at_its_own_limit_is_no_shortage, 5),
        SCENARIO(shields_fit_within_the_groups_floor_if_a_child_has_one, 20),
        SCENARIO(share_gives_the_heavy_job_the_work_and_settles, 10),
        SCENARIO(equal_jobs_do_not_make_share_oscillate, 10),
        SCENARIO(a_heavy_job_that_gains_nothing_gets_nothing, 10),
        SCENARIO(offload_takes_cold_pages_and_spares_hot_ones, 20),
        SCENARIO(without_a_shortage_the_children_are_not_even_read, 5),
        SCENARIO(jobs_and_policies_come_and_go, 20),
    };

    return scenario_main("governor", scenarios, ARRAY_LEN(scenarios));
}
