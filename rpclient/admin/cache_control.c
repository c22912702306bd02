#include "rpclient/admin/cache_control.h"

#include "base/units.h"
#include "common/os/log.h"
#include "common/worker.h"

#include <errno.h>
#include <event2/event.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LOCK_CURE "run as root with CAP_IPC_LOCK, or raise the limit with 'ulimit -l'"

enum resize_state {
    RESIZE_NONE,
    RESIZE_PREPARING, /* on the worker's thread */
    RESIZE_PREPARED,  /* a successor has yet to lock the memory too */
    RESIZE_RUNNING,   /* in the cache's own runs */
};

/* It is the worker's while that works. */
struct resize {
    struct cache *cache;
    struct cache_config config;
    uint64_t from_bytes;
    bool is_aimed;  /* no caller has asked for it */
    bool has_room;  /* is known, and need not be checked */
    int lock_error; /* why it fell back on unlocked memory, or 0 */
    struct problem problem;
};

struct cache_control {
    struct client *client;
    struct cache *cache;
    struct worker *worker;
    struct event *tick;
    bool must_lock, locked, warned;
    uint64_t held_bytes;
    bool has_aim; /* a resize to `aim_bytes` has yet to begin */
    uint64_t aim_bytes, known_bytes;
    struct problem shortfall;
    enum resize_state state;
    struct resize resize;
    struct admin_call *call; /* waits for the resize; or NULL */
};

/* Status */

/* NULL while there is nothing to divide by. */
static json_t *report_percent(uint64_t part, uint64_t whole)
{
    return whole ? json_real(100.0 * (double)part / (double)whole) : NULL;
}

static json_t *report_cache(const struct cache_control *control)
{
    struct cache_status status = cache_status(control->cache);
    const struct cache_stats *stats = &status.stats;

    // clang-format off
    return json_pack("{sI sI sI sI sb sb ss ss sI sI sI so* sb si sI sI sI so* sI sI sI}",
        "budget_bytes", (json_int_t)status.budget_bytes,
        "used_bytes", (json_int_t)status.used_bytes,
        "pages", (json_int_t)status.pages,
        "dirty_pages", (json_int_t)status.dirty_pages,
        "locked", control->locked,
        "resizing", control->state != RESIZE_NONE,
        "policy", cache_policy_names[status.policy],
        "policy_in_force", cache_policy_names[status.policy_in_force],
        "hits", (json_int_t)stats->hits,
        "late_hits", (json_int_t)stats->late_hits,
        "misses", (json_int_t)stats->misses,
        "hit_percent", report_percent(stats->hits, stats->hits + stats->late_hits + stats->misses),
        "prefetch", status.prefetch,
        "prefetch_depth", (int)status.prefetch_depth,
        "prefetched", (json_int_t)stats->prefetched,
        "prefetch_used", (json_int_t)stats->prefetch_used,
        "prefetch_wasted", (json_int_t)stats->prefetch_wasted,
        "prefetch_accuracy_percent",
            report_percent(stats->prefetch_used, stats->prefetch_used + stats->prefetch_wasted),
        "writes", (json_int_t)stats->writes,
        "written_out", (json_int_t)stats->written_out,
        "batches", (json_int_t)stats->batches);
    // clang-format on
}

void cache_control_report(const struct cache_control *control, json_t *report)
{
    if (cache_status(control->cache).budget_bytes > 0)
        json_object_set_new(report, "cache", report_cache(control));
}

/* Getting the memory */

int cache_control_check_size(uint64_t size_bytes, uint64_t ram_bytes, struct problem *problem)
{
    if (size_bytes > 0 && size_bytes < CACHE_SIZE_MIN_BYTES)
        return problem_set(problem, -EINVAL,
                           "a cache of %s is too small; give at least %s, or 0 for none",
                           size_format(size_bytes).text, size_format(CACHE_SIZE_MIN_BYTES).text);
    if (size_bytes > ram_bytes)
        return problem_set(problem, -EINVAL, "a cache of %s is more than this host's %s of RAM",
                           size_format(size_bytes).text, size_format(ram_bytes).text);
    return 0;
}

/* `key` includes its colon. */
static int read_meminfo(const char *key, uint64_t *bytes)
{
    FILE *meminfo = fopen("/proc/meminfo", "re");
    int error = -ENODATA;
    char line[128];

    if (!meminfo)
        return -errno;
    while (error && fgets(line, sizeof(line), meminfo)) {
        if (strncmp(line, key, strlen(key)) == 0) {
            *bytes = strtoull(line + strlen(key), NULL, 10) * KIB;
            error = 0;
        }
    }
    fclose(meminfo);
    return error;
}

/* A swapping host has next to nothing available, so a modest cache may also push pages out. */
static int read_room(uint64_t budget_bytes, uint64_t *room_bytes)
{
    uint64_t total_bytes = 0, available_bytes = 0, swap_bytes = 0;
    int error = read_meminfo("MemTotal:", &total_bytes);

    if (!error)
        error = read_meminfo("MemAvailable:", &available_bytes);
    if (!error)
        error = read_meminfo("SwapFree:", &swap_bytes);
    *room_bytes = available_bytes + min_u64(swap_bytes, excess(total_bytes / 4, budget_bytes));
    return error;
}

/* The OOM killer may not take the client, so it would take everything else. */
static int check_growth(struct resize *resize)
{
    uint64_t more_bytes = excess(resize->config.size_bytes, resize->from_bytes);
    uint64_t room_bytes = 0;
    int error = more_bytes ? read_room(resize->from_bytes, &room_bytes) : 0;

    if (error)
        return problem_set(&resize->problem, error,
                           "cannot size the cache without /proc/meminfo: %s", strerror(-error));
    if (more_bytes > room_bytes)
        return problem_set(&resize->problem, -ENOMEM,
                           "a cache of %s needs %s more memory, but this host can spare only %s; "
                           "give a smaller size",
                           size_format(resize->config.size_bytes).text,
                           size_format(more_bytes).text, size_format(room_bytes).text);
    return 0;
}

/* May wait for our own device. */
static int prepare(void *user)
{
    struct resize *resize = &((struct cache_control *)user)->resize;
    const struct cache_config *config = &resize->config;
    int error = resize->has_room ? 0 : check_growth(resize);

    if (error)
        return error;
    error = cache_prepare(resize->cache, config->size_bytes, true);
    if (error && !config->must_lock) {
        resize->lock_error = error;
        error = cache_prepare(resize->cache, config->size_bytes, false);
    }
    if (error)
        return problem_set(&resize->problem, error, "cannot %s %s for the cache: %s; %s",
                           config->must_lock ? "lock" : "get", size_format(config->size_bytes).text,
                           strerror(-error),
                           config->must_lock ? "give a smaller size, or " LOCK_CURE
                                             : "give a smaller size");
    return 0;
}

/* Resizing */

static void tune(struct cache_control *control, const struct cache_config *config)
{
    struct cache_status status = cache_status(control->cache);

    /* Setting what is already set would make the cache forget what it has learnt. */
    if (config->policy != status.policy)
        cache_set_policy(control->cache, config->policy);
    if (config->prefetch != status.prefetch)
        cache_set_prefetch(control->cache, config->prefetch);
}

static void plan_resize(struct cache_control *control, const struct cache_config *config)
{
    control->resize = (struct resize){.cache = control->cache,
                                      .config = *config,
                                      .from_bytes = cache_status(control->cache).budget_bytes};
}

static void run_resize(struct cache_control *control)
{
    const struct resize *resize = &control->resize;

    control->locked = !resize->lock_error && (control->locked || resize->from_bytes == 0);
    if (resize->lock_error && !control->warned) {
        log_warning("cannot lock the cache's memory (%s), so it may be swapped out; " LOCK_CURE,
                    strerror(-resize->lock_error));
        control->warned = true;
    }
    tune(control, &resize->config);
    cache_resize(control->cache);
    control->held_bytes = max_u64(control->held_bytes, resize->config.size_bytes);
    control->state = RESIZE_RUNNING;
}

static void end_resize(struct cache_control *control, int error)
{
    control->state = RESIZE_NONE;
    control->held_bytes = cache_status(control->cache).budget_bytes;
    event_del(control->tick);
    if (control->call && error)
        admin_fail(control->call, "%s", control->resize.problem.text);
    else if (error)
        log_warning("%s", control->resize.problem.text);
    else if (control->call)
        admin_reply(control->call, report_cache(control));
    control->call = NULL;
}

static void fall_short(struct cache_control *control)
{
    if (control->resize.is_aimed && !control->has_aim)
        control->shortfall = control->resize.problem;
    if (control->has_aim)
        cache_control_aim(control, control->aim_bytes, control->known_bytes);
    else if (control->resize.is_aimed && !control->resize.has_room && control->known_bytes > 0)
        cache_control_aim(control, control->known_bytes, control->known_bytes);
}

static void on_prepared(void *user, int error)
{
    struct cache_control *control = user;

    if (error) {
        end_resize(control, error);
        fall_short(control);
        return;
    }
    control->state = RESIZE_PREPARED;
    control->held_bytes = max_u64(control->held_bytes, control->resize.config.size_bytes);
}

static void start_resize(struct cache_control *control)
{
    control->state = RESIZE_PREPARING;
    worker_start(control->worker, prepare, on_prepared, control);
}

static void pursue_aim(struct cache_control *control)
{
    struct cache_status status = cache_status(control->cache);

    control->has_aim = false;
    if (control->aim_bytes == status.budget_bytes)
        return;
    plan_resize(control, &(struct cache_config){control->aim_bytes, status.policy, status.prefetch,
                                                control->must_lock});
    control->resize.has_room = control->aim_bytes <= control->known_bytes;
    control->resize.is_aimed = true;
    start_resize(control);
}

void cache_control_aim(struct cache_control *control, uint64_t size_bytes, uint64_t known_bytes)
{
    control->has_aim = true;
    control->aim_bytes = size_bytes;
    control->known_bytes = known_bytes;
    if (control->state == RESIZE_NONE)
        pursue_aim(control);
}

const char *cache_control_shortfall(const struct cache_control *control)
{
    return *control->shortfall.text ? control->shortfall.text : NULL;
}

bool cache_control_is_resizing(const struct cache_control *control)
{
    return control->state != RESIZE_NONE;
}

uint64_t cache_control_held_bytes(const struct cache_control *control)
{
    return control->held_bytes;
}

bool cache_control_followed(struct cache_control *control)
{
    if (control->state != RESIZE_PREPARED)
        return false;
    run_resize(control);
    return true;
}

void cache_control_turn(struct cache_control *control)
{
    if (control->state != RESIZE_RUNNING || cache_status(control->cache).resizing)
        return;

    uint64_t budget_bytes = cache_status(control->cache).budget_bytes;

    if (budget_bytes > 0)
        log_info("the cache has %s", size_format(budget_bytes).text);
    else if (control->resize.from_bytes > 0)
        log_info("the cache is off");
    end_resize(control, 0);
    if (control->has_aim)
        pursue_aim(control);
}

bool cache_control_is_busy(const struct cache_control *control)
{
    return control->state == RESIZE_PREPARING;
}

/* The command */

static void on_tick(evutil_socket_t fd, short what, void *user)
{
    const struct cache_control *control = user;

    (void)fd;
    (void)what;
    if (control->call)
        admin_progress(control->call, report_cache(control));
}

static void forget_call(void *context)
{
    struct cache_control *control = context;

    control->call = NULL;
}

static void begin_resize(struct cache_control *control, struct admin_call *call,
                         const struct cache_config *config)
{
    if (control->state != RESIZE_NONE) {
        admin_fail(call, "the cache is still being resized to %s; try again when that is done",
                   size_format(control->resize.config.size_bytes).text);
    } else if (client_phase(control->client) != CLIENT_READY) {
        admin_fail(call, "the cache cannot be resized while the client is starting or stopping");
    } else {
        plan_resize(control, config);
        control->call = call;
        admin_on_leave(call, forget_call, control);
        event_add(control->tick, &(struct timeval){.tv_sec = 1});
        start_resize(control);
    }
}

/* What the request leaves out stays as it is. */
static int read_request(const struct cache_control *control, const json_t *request,
                        struct cache_config *config, struct problem *problem)
{
    struct cache_status status = cache_status(control->cache);
    const char *name = cache_policy_names[status.policy];
    json_int_t size_bytes = 0;
    int prefetch = status.prefetch;
    unsigned policy = 0;

    if (json_unpack((json_t *)request, "{s?I s?s s?b}", "size_bytes", &size_bytes, "policy", &name,
                    "prefetch", &prefetch) < 0 ||
        size_bytes < 0)
        return problem_set(problem, -EINVAL,
                           "cache takes a count in size_bytes, a name in policy, and true or "
                           "false in prefetch");
    while (policy < CACHE_POLICIES && strcmp(cache_policy_names[policy], name) != 0)
        policy++;
    if (policy == CACHE_POLICIES)
        return problem_set(problem, -EINVAL, "this client has no such cache policy");
    *config = (struct cache_config){(uint64_t)size_bytes, policy, prefetch, control->must_lock};
    return cache_control_check_size(config->size_bytes, status.limit_bytes, problem);
}

void cache_control_command(struct cache_control *control, struct admin_call *call,
                           const json_t *request)
{
    struct cache_config config = {0};
    struct problem problem;

    if (read_request(control, request, &config, &problem) < 0) {
        admin_fail(call, "%s", problem.text);
    } else if (json_object_get(request, "size_bytes")) {
        begin_resize(control, call, &config);
    } else if ((cache_control_is_busy(control) || control->state == RESIZE_PREPARED) &&
               json_object_size(request) > 1) {
        admin_fail(call, "the cache is getting memory for a resize; try again when that is done");
    } else {
        tune(control, &config);
        admin_reply(call, report_cache(control));
    }
}

/* Starting and ending */

int cache_control_new(struct event_base *base, struct client *client, bool must_lock,
                      struct cache_control **control)
{
    struct cache_control *made = calloc(1, sizeof(*made));
    int error = -ENOMEM;

    if (made) {
        made->client = client;
        made->must_lock = must_lock;
        made->cache = client_cache(client);
        made->tick = event_new(base, -1, EV_PERSIST, on_tick, made);
        error = made->tick ? worker_new(base, WORKER_STACK_BYTES, &made->worker) : -ENOMEM;
    }
    if (error) {
        log_error("cannot start the thread that resizes the cache: %s", strerror(-error));
        cache_control_free(made);
        return error;
    }
    *control = made;
    return 0;
}

int cache_control_start(struct cache_control *control, const struct cache_config *config)
{
    plan_resize(control, config);

    int error = prepare(control);

    if (error)
        log_error("%s", control->resize.problem.text);
    else
        run_resize(control);
    return error;
}

int cache_control_follow(struct cache_control *control, uint64_t size_bytes)
{
    int error = cache_follow(control->cache, size_bytes, true);

    control->locked = !error;
    if (error && !control->must_lock)
        error = cache_follow(control->cache, size_bytes, false);
    if (error)
        log_error("cannot lock %s for the cache: %s; " LOCK_CURE, size_format(size_bytes).text,
                  strerror(-error));
    return error;
}

void cache_control_resume(struct cache_control *control)
{
    struct cache_status status = cache_status(control->cache);

    control->held_bytes = control->resize.from_bytes = status.budget_bytes;
    control->state = status.resizing ? RESIZE_RUNNING : RESIZE_NONE;
}

void cache_control_free(struct cache_control *control)
{
    if (!control)
        return;
    if (control->tick)
        event_free(control->tick);
    worker_free(control->worker);
    free(control);
}
