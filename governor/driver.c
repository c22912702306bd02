#include "governor/driver.h"

#include "base/units.h"
#include "common/os/log.h"
#include "common/shell.h"
#include "common/worker.h"
#include "governor/core/verdict.h"
#include "governor/host/cgroup_file.h"
#include "governor/host/clients.h"
#include "governor/host/gauge.h"

#include <errno.h>
#include <event2/event.h>
#include <stdio.h>
#include <string.h>

#define ROUND_S  1
#define ROUND_NS (ROUND_S * SECOND)

enum {
    STACK_BYTES = 512 * 1024, /* for sd-bus */
};

struct folder {
    char path[PATH_MAX + CHILD_NAME_BYTES];
};

static struct folder folder_of(const struct driver *driver, const struct child *child)
{
    struct folder folder;

    snprintf(folder.path, sizeof(folder.path), "%s/%s", driver->group.folder, child->name);
    return folder;
}

static void set_trouble(struct driver *driver, const struct problem *trouble)
{
    if (strcmp(trouble->text, driver->trouble.text) != 0 && trouble->text[0])
        log_warning("%s", trouble->text);
    driver->trouble = *trouble;
}

/* On the thread. */

static void reclaim(struct driver *driver, const struct child *child)
{
    const struct folder folder = folder_of(driver, child);
    uint64_t before = 0, after = UNLIMITED;

    cgroup_file_read(folder.path, "memory.current", &before);

    int error = cgroup_file_write(folder.path, "memory.reclaim", child->reclaim_bytes);

    /* It may fall short, and the child may have gone. */
    if (cgroup_file_read(folder.path, "memory.current", &after) == 0 && error && error != -EAGAIN)
        problem_set(&driver->act.offload_problem, error, "cannot write %s/memory.reclaim: %s",
                    folder.path, strerror(-error));
    driver->act.offloaded_bytes += excess(before, after);
}

static void take_offload_step(struct driver *driver)
{
    struct problem *problem = &driver->act.offload_problem;

    problem->text[0] = '\0';
    driver->act.is_swap_unwell = !clients_are_well(driver->act.client_control, problem);
    if (driver->is_dry_run || driver->act.is_swap_unwell)
        return;
    list_for_each (at, &driver->governor.children)
        if (child_at(at)->reclaim_bytes > 0)
            reclaim(driver, child_at(at));
}

static int act(void *user)
{
    struct driver *driver = user;
    int error = claims_apply(&driver->claims, &driver->act.problem);

    if (driver->governor.took_offload_step)
        take_offload_step(driver);
    return error;
}

/* On the loop. */

static const struct problem *lasting_trouble(const struct driver *driver)
{
    bool is_offloads = !driver->lack.text[0] && driver->governor.config.offload;

    return is_offloads ? &driver->act.offload_problem : &driver->lack;
}

static void on_acted(void *user, int error)
{
    struct driver *driver = user;

    driver->is_acting = false;
    driver->is_swap_unwell = driver->act.is_swap_unwell;
    driver->offloaded_bytes = driver->act.offloaded_bytes;
    driver->changes = driver->claims.changes;
    set_trouble(driver, error ? &driver->act.problem : lasting_trouble(driver));
    if (driver->is_stopping)
        event_base_loopbreak(driver->base);
}

static int state_wants(struct driver *driver)
{
    uint64_t fence_bytes = driver->governor.fence.bytes;
    int error = 0;

    list_for_each (at, &driver->governor.children) {
        const struct child *child = child_at(at);

        if (!error && child->protected_bytes > 0)
            error = claims_want(&driver->claims, folder_of(driver, child).path, KNOB_LOW,
                                child->protected_bytes);
        if (!error && child->is_held_back)
            error = claims_want(&driver->claims, folder_of(driver, child).path, KNOB_WEIGHT,
                                LEAST_WEIGHT);
    }
    if (!error && fence_bytes > 0)
        error = claims_want(&driver->claims, driver->group.folder, KNOB_HIGH, fence_bytes);
    return error;
}

static int check_features(const struct driver *driver, struct problem *problem)
{
    int error = group_check_controller(&driver->group, "memory", problem);

    if (!error && driver->governor.config.share)
        error = group_check_controller(&driver->group, "cpu", problem);
    if (!error && driver->governor.config.offload)
        error = group_check_reclaim(&driver->group, problem);
    return error;
}

static struct gauge gauge_of(const struct driver *driver)
{
    return (struct gauge){driver->group.folder, "/proc", &driver->claims};
}

/* If the figures cannot be had, it decides on those that it has, so a lost child is let go. */
static void decide(struct driver *driver, uint64_t now)
{
    const struct gauge gauge = gauge_of(driver);
    int error = gauge_surroundings(&gauge, &driver->surroundings);

    if (!error)
        error = gauge_children(&gauge, driver->surroundings.swap_room_bytes, &driver->governor);
    driver->surroundings.is_swap_unwell = driver->is_swap_unwell;
    governor_decide(&driver->governor, &driver->surroundings, now);
    claims_want_none(&driver->claims);
    if (!error && !driver->is_dry_run)
        error = state_wants(driver);

    driver->lack.text[0] = '\0';
    if (error)
        problem_set(&driver->lack, error, "cannot follow %s: %s", driver->group.folder,
                    strerror(-error));
    else if (driver->governor.is_hemmed_in)
        problem_set(&driver->lack, -ENOSPC,
                    "a shield would weaken the memory.low that a child of %s has; raise the "
                    "group's own memory.low, or give it a limit",
                    group_name(&driver->group));
    else
        check_features(driver, &driver->lack);
}

/* With these lines, a log explains each decision. */
static void log_figures(const struct driver *driver)
{
    const struct governor *governor = &driver->governor;
    const struct confines *confines = &driver->surroundings.confines;

    log_debug("the group has %s of %s, and its surroundings leave it %s",
              size_format(confines->resident_bytes).text,
              size_format(governor->capacity_bytes).text, size_format(confines->outer_bytes).text);
    list_for_each (at, &governor->children) {
        const struct child *child = child_at(at);
        const struct rates *rates = &child->rates;

        if (child->active_ns == governor->decided_ns || child->reclaim_bytes > 0)
            log_debug("  %s is %s: has %s, lacks %s, in %.0f/s, out %.0f/s, user %.0f%%, "
                      "cpu %.0f%%, stalled %.1f%%",
                      child->name, verdict_name(child->verdict),
                      size_format(child->reading.resident_bytes).text,
                      size_format(child->reading.swapped_bytes).text, rates->refaults,
                      rates->evictions, 100 * rates->user, 100 * rates->cpu, 100 * rates->stall);
    }
}

static void run_round(struct driver *driver, uint64_t now)
{
    bool was_short = driver->governor.is_short;

    decide(driver, now);
    log_figures(driver);
    if (driver->governor.is_short != was_short)
        log_info("%s is %s of memory", group_name(&driver->group),
                 was_short ? "no longer short" : "short");
    driver->act.client_control = driver->client_control;
    driver->is_acting = driver->governor.took_offload_step || claims_are_pending(&driver->claims);
    if (driver->is_acting)
        worker_start(driver->worker, act, on_acted, driver);
    else
        set_trouble(driver, lasting_trouble(driver));
}

/* Rates over less than half a round would be mostly noise. */
static bool may_run_round(const struct driver *driver, uint64_t now)
{
    return !driver->is_acting && !driver->is_stopping &&
           now - driver->governor.decided_ns >= ROUND_NS / 2;
}

static void poll_group(struct driver *driver, uint64_t now)
{
    const struct gauge gauge = gauge_of(driver);
    struct pulse pulse;
    int error = gauge_pulse(&gauge, &pulse);

    if (governor_wants_readings(&driver->governor, &pulse, now) || error ||
        claims_are_pending(&driver->claims))
        run_round(driver, now);
}

static void on_timer(evutil_socket_t fd, short what, void *driver)
{
    uint64_t now = shell_now();

    (void)fd;
    (void)what;
    if (may_run_round(driver, now))
        poll_group(driver, now);
}

void driver_refresh(struct driver *driver)
{
    uint64_t now = shell_now();

    if (may_run_round(driver, now) && now - driver->governor.decided_ns >= ROUND_NS + ROUND_NS / 8)
        run_round(driver, now);
}

void driver_configure(struct driver *driver, const struct driver_config *config)
{
    driver->governor.config = config->core;
    driver->client_control = config->client_control;
}

/* Whatever earlier governors left comes first, so that it is not taken for the administrator's. */
static int take_over(struct driver *driver, struct problem *problem)
{
    int error = claims_open(&driver->claims, JOURNALS_FOLDER, driver->group.folder, problem);

    if (!error && claims_apply(&driver->claims, problem) < 0)
        log_warning("%s", problem->text);
    return error;
}

static int start_rounds(struct driver *driver, struct problem *problem)
{
    const struct timeval period = {.tv_sec = ROUND_S};
    int error = worker_new(driver->base, STACK_BYTES, &driver->worker);

    driver->timer = event_new(driver->base, -1, EV_PERSIST, on_timer, driver);
    if (!error && (!driver->timer || event_add(driver->timer, &period) < 0))
        error = -ENOMEM;
    if (error)
        return problem_set(problem, error, "cannot start: %s", strerror(-error));
    poll_group(driver, shell_now());
    return 0;
}

int driver_open(struct driver *driver, struct event_base *base, const char *cgroup, bool is_dry_run,
                const struct driver_config *config, struct problem *problem)
{
    *driver = (struct driver){
        .base = base, .is_dry_run = is_dry_run, .client_control = config->client_control};
    governor_init(&driver->governor, &config->core);

    int error = group_locate(&driver->group, cgroup, problem);

    claims_init(&driver->claims, driver->group.mount_length);
    if (!error)
        error = check_features(driver, problem);
    if (error && error != -EAGAIN)
        return error;
    error = is_dry_run ? 0 : take_over(driver, problem);
    return error ? error : start_rounds(driver, problem);
}

void driver_stop(struct driver *driver)
{
    driver->is_stopping = true;
    if (!driver->is_acting)
        event_base_loopbreak(driver->base);
}

int driver_close(struct driver *driver, struct problem *problem)
{
    if (driver->is_acting) {
        driver_stop(driver);
        event_base_dispatch(driver->base);
    }
    if (driver->timer)
        event_free(driver->timer);
    worker_free(driver->worker);
    governor_free(&driver->governor);
    return claims_close(&driver->claims, problem);
}
