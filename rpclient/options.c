#include "rpclient/options.h"

#include "base/units.h"
#include "common/os/identity.h"
#include "common/os/log.h"
#include "common/os/text.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DEVICE_DEFAULT_PATH   "/dev/nbd0"
#define STRETCH_DEFAULT_BYTES (64 * MIB)

static void check_mode(const struct options *options, const struct daemon *daemon)
{
    enum client_mode mode = options->client.mode;

    if ((mode == MODE_LOCAL || mode == MODE_LOCAL_MIRROR) && !options->disk.path)
        settings_reject("--mode %s needs --disk PATH, a file or a partition",
                        client_mode_names[mode]);
    if (mode != MODE_LOCAL && !daemon->traders)
        settings_reject("--traders is required, except with --mode local");
}

static void check_frontend(struct frontend_config *frontend)
{
    if (frontend->device_path && frontend->socket_path)
        settings_reject("give either --device or --socket, not both");
    if (!frontend->device_path && !frontend->socket_path)
        settings_reject("give --device /dev/nbd0 to attach the kernel's device, or --socket PATH");
    if (frontend->device_path)
        frontend->swap = true;
}

static uint64_t ram_bytes(void)
{
    return (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
}

static uint64_t default_size_bytes(uint64_t stretch_bytes)
{
    uint64_t stretches = (ram_bytes() / 2 + stretch_bytes / 2) / stretch_bytes;

    stretches = min_u64(stretches, min_u64(STRETCHES_MAX, CLIENT_SIZE_MAX_BYTES / stretch_bytes));
    return max_u64(stretches, 1) * stretch_bytes;
}

/* Only on request: a bare rpclient must not take a device and change the kernel's settings. */
static void apply_host_defaults(struct options *options)
{
    struct client_config *client = &options->client;

    if (!options->frontend.device_path && !options->frontend.socket_path)
        options->frontend.device_path = DEVICE_DEFAULT_PATH;
    if (client->size_bytes > 0)
        return;
    client->size_bytes = default_size_bytes(client->stretch_bytes);
    log_info("no size is set: using %s, half of this host's RAM in whole stretches",
             size_format(client->size_bytes).text);
}

static void check_sizes(struct client_config *client)
{
    uint64_t stretch_min_bytes = (client->size_bytes + STRETCHES_MAX - 1) / STRETCHES_MAX;

    if (client->size_bytes == 0)
        settings_reject("--size SIZE is required, or a 'size' line in the settings file");
    if (client->size_bytes % PAGE_BYTES != 0)
        settings_reject("--size must be a multiple of 4 KiB, such as %lluK",
                        (unsigned long long)(client->size_bytes / PAGE_BYTES * PAGE_BYTES / KIB));
    if (client->stretch_bytes % PAGE_BYTES != 0)
        settings_reject("--stretch must be a multiple of 4 KiB");
    if (client->stretch_bytes < stretch_min_bytes)
        settings_reject("--size %s makes more than %d stretches; give --stretch %lluM or more",
                        size_format(client->size_bytes).text, STRETCHES_MAX,
                        (unsigned long long)((stretch_min_bytes + MIB - 1) / MIB));
}

static void check_qos(const struct qos *qos)
{
    const char *fault = qos_check(qos);

    if (fault)
        settings_reject("--qos-slice %s with --qos-period %s: %s", time_format(qos->slice_ns).text,
                        time_format(qos->period_ns).text, fault);
}

static void check_cache(struct options *options)
{
    uint64_t limit_bytes = ram_bytes();
    struct problem problem;

    if (cache_control_check_size(options->cache.size_bytes, limit_bytes, &problem) < 0)
        settings_reject("--cache: %s", problem.text);
    options->client.cache_limit_bytes = limit_bytes;
}

static void set_identity(struct options *options, const struct daemon *daemon)
{
    struct client_config *client = &options->client;
    const struct frontend_config *frontend = &options->frontend;
    const char *path = frontend->device_path ? frontend->device_path : frontend->socket_path;
    struct problem problem;

    memcpy(client->name, daemon->name, sizeof(client->name));
    memcpy(client->domain, daemon->domain, sizeof(client->domain));
    client->domain_origin = daemon->domain_origin;
    if (identity_of_client(client->name, path, &client->identity, &problem) < 0 ||
        identity_of_seat(0, &client->seat, &problem) < 0) {
        log_error("%s", problem.text);
        exit(EXIT_FAILURE);
    }
}

static void set_defaults(struct options *options)
{
    *options = (struct options){
        .client = {.mode = MODE_REMOTE_MIRROR,
                   .reserve_bytes = SETTING_ALL,
                   .stretch_bytes = STRETCH_DEFAULT_BYTES,
                   .spread = true,
                   .start_timeout_ns = 10 * SECOND,
                   .dead_after_ns = 2 * SECOND,
                   .write_timeout_ns = 60 * SECOND,
                   .report_ns = 5 * SECOND,
                   .qos = {.period_ns = QOS_PERIOD_DEFAULT}},
        .cache = {.policy = POLICY_AUTO, .prefetch = true},
        .standby = true,
        .oom_kill = true,
    };
}

static void derive(struct options *options)
{
    options->frontend.size_bytes = options->client.size_bytes;
    options->cache.must_lock = options->disk.swap = options->frontend.swap;
    options->disk.device_path = options->frontend.device_path;
    options->disk.pages = (uint32_t)(options->client.size_bytes / PAGE_BYTES);
}

void options_load(struct options *options, struct daemon *daemon, int argc, char **argv)
{
    struct client_config *client = &options->client;
    struct frontend_config *frontend = &options->frontend;
    bool takes_spare = true, host_defaults = false;
    const struct setting settings[] = {
        {"traders", SETTING_ADDRESSES, &daemon->traders,
         .help = "the cluster's traders (required, except with --mode local)"},
        {"size", SETTING_SIZE, &client->size_bytes,
         "size of the device (required, except with --host-defaults)", .min = PAGE_BYTES,
         .max = CLIENT_SIZE_MAX_BYTES},
        {"reserve", SETTING_SIZE_OR_ALL, &client->reserve_bytes,
         "room to hold ahead of need, for each copy; 'all' leases the whole device at the start",
         .min = MIB},
        {"oom-kill", SETTING_FLAG, &options->oom_kill,
         .help = "have the OOM killer run when swap finds no room and the host stalls"},
        {"mode", SETTING_CHOICE, &client->mode, "where pages are kept",
         .choices = client_mode_names},
        {"disk", SETTING_PATH, &options->disk.path,
         .help = "a file or partition for the local modes; in others, for what no lender takes"},
        {"device", SETTING_PATH, &frontend->device_path,
         .help = "attach this NBD device, with the swap protections", .yields_to = "socket"},
        {"socket", SETTING_PATH, &frontend->socket_path, .help = "serve NBD on this unix socket",
         .yields_to = "device"},
        {"swap", SETTING_FLAG, &frontend->swap, .help = "with --socket: use the swap protections"},
        {"standby", SETTING_FLAG, &options->standby,
         .help = "with --device: keep a second process, which takes over if the first dies"},
        {"host-defaults", SETTING_FLAG, &host_defaults,
         .help = "unless set otherwise, attach " DEVICE_DEFAULT_PATH " at half the size of RAM"},
        {"cache", SETTING_SIZE, &options->cache.size_bytes,
         .help = "memory for a cache of compressed pages (default: none)"},
        {"cache-policy", SETTING_CHOICE, &options->cache.policy,
         "which pages leave the cache first", .choices = cache_policy_names},
        {"prefetch", SETTING_FLAG, &options->cache.prefetch,
         .help = "on a miss in the cache, fetch the page's friends too"},
        {"stretch", SETTING_SIZE, &client->stretch_bytes, "unit of placement on lenders",
         .min = PAGE_BYTES, .max = STRETCH_MAX_BYTES},
        {"spread", SETTING_FLAG, &client->spread,
         .help = "spread stretches over lenders, rather than pack them"},
        {"start-timeout", SETTING_TIME, &client->start_timeout_ns,
         "how long to look for room at the start", .min = MILLISECOND},
        {"dead-after", SETTING_TIME, &client->dead_after_ns,
         "when a lender or the disk counts as silent, or as stalled", .min = MILLISECOND},
        {"write-timeout", SETTING_TIME, &client->write_timeout_ns,
         "the longest that a write may take before it fails", .min = MILLISECOND},
        {"report", SETTING_TIME, &client->report_ns, "how often to tell the traders how it is",
         .min = 100 * MILLISECOND, .max = 3600 * SECOND},
        {"qos-slice", SETTING_TIME, &client->qos.slice_ns,
         "service time that each lender must guarantee in every period (default: none)",
         .max = QOS_PERIOD_MAX},
        {"qos-period", SETTING_TIME, &client->qos.period_ns, "how often the slice is given",
         .min = QOS_PERIOD_MIN, .max = QOS_PERIOD_MAX},
        {"qos-spare", SETTING_FLAG, &takes_spare, .help = "take spare time beyond the slice"},
        {0},
    };
    const struct program program = {
        .name = "rpclient",
        .usage = "--traders A,B,C --size SIZE (--device /dev/nbdN | --socket PATH) [OPTION]...",
        .summary = "Serves a block device for swap out of the spare RAM of other hosts.",
        .section = "rpclient",
        .settings = settings,
    };

    set_defaults(options);
    daemon_configure(daemon, &program, DAEMON_SERVES | DAEMON_NAMED | DAEMON_KEY_OPTIONAL, argc,
                     argv);
    if (client->mode != MODE_LOCAL)
        daemon_load_key(daemon);
    check_mode(options, daemon);
    if (host_defaults)
        apply_host_defaults(options);
    check_frontend(frontend);
    check_sizes(client);
    if (client->reserve_bytes >= client->size_bytes)
        client->reserve_bytes = 0;
    check_cache(options);
    client->qos.no_spare = !takes_spare;
    check_qos(&client->qos);
    derive(options);
    set_identity(options, daemon);
}

/* Successors */

static const char *or_empty(const char *text)
{
    return text ? text : "";
}

static const char *or_null(const char *text)
{
    return *text ? text : NULL;
}

void options_fix(const struct options *options, const struct daemon *daemon,
                 struct options_fixed *fixed)
{
    const struct client_config *client = &options->client;

    *fixed = (struct options_fixed){
        .size_bytes = client->size_bytes,
        .stretch_bytes = client->stretch_bytes,
        .reserve_bytes = client->reserve_bytes,
        .identity = client->identity,
        .seat = client->seat,
        .cache_limit_bytes = client->cache_limit_bytes,
        .mode = client->mode,
        .swap = options->frontend.swap,
        .domain_origin = client->domain_origin,
        .keys = daemon->keys,
    };
    name_copy(fixed->name, client->name);
    name_copy(fixed->domain, client->domain);
    snprintf(fixed->device_path, PATH_MAX, "%s", or_empty(options->frontend.device_path));
    snprintf(fixed->socket_path, PATH_MAX, "%s", or_empty(options->frontend.socket_path));
    snprintf(fixed->disk_path, PATH_MAX, "%s", or_empty(options->disk.path));
    snprintf(fixed->control_path, PATH_MAX, "%s", or_empty(daemon->control_path));
    snprintf(fixed->traders, sizeof(fixed->traders), "%s", or_empty(daemon->traders));
}

struct options_tuning options_tuning(const struct options *options)
{
    const struct qos *qos = &options->client.qos;

    return (struct options_tuning){
        options->cache.size_bytes, qos->slice_ns,           qos->period_ns,
        options->cache.policy,     options->cache.prefetch, qos->no_spare};
}

static void apply_fixed(struct options *options, struct daemon *daemon,
                        const struct options_fixed *fixed)
{
    struct client_config *client = &options->client;

    client->size_bytes = fixed->size_bytes;
    client->stretch_bytes = fixed->stretch_bytes;
    client->reserve_bytes = fixed->reserve_bytes;
    client->identity = fixed->identity;
    client->seat = fixed->seat;
    client->cache_limit_bytes = fixed->cache_limit_bytes;
    client->mode = fixed->mode;
    name_copy(client->name, fixed->name);
    name_copy(client->domain, fixed->domain);
    client->domain_origin = fixed->domain_origin;
    options->frontend.swap = fixed->swap;
    options->frontend.device_path = or_null(fixed->device_path);
    options->frontend.socket_path = or_null(fixed->socket_path);
    options->disk.path = or_null(fixed->disk_path);
    daemon->control_path = or_null(fixed->control_path);
    if (!daemon->traders)
        daemon->traders = or_null(fixed->traders);
    derive(options);
}

/* Whether every stretch would keep a lender, with only the running keys that are in `keys`. */
static bool keys_suffice(const struct key_ring *keys, const struct key_ring *running,
                         uint32_t key_sets)
{
    unsigned staying = 0;

    for (uint32_t i = 0; i < running->count; i++)
        if (key_ring_find(keys, running->at[i].fingerprint) >= 0)
            staying |= 1U << i;
    for (unsigned set = 0; set < 1U << running->count; set++)
        if ((key_sets >> set & 1) && !(set & staying))
            return false;
    return true;
}

/* A client that retired a key before its lenders had the next would cut its host off from swap. */
static void keep_needed_keys(struct key_ring *keys, const struct key_ring *running,
                             uint32_t key_sets, struct fingerprint_text *list)
{
    struct key_ring kept = {0};

    if (keys->count > 0 && keys_suffice(keys, running, key_sets))
        return;
    for (uint32_t i = 0; i < running->count; i++)
        if (key_ring_find(keys, running->at[i].fingerprint) < 0)
            kept.at[kept.count++] = running->at[i];
    *list = key_ring_format(&kept);
    if (keys->count + kept.count > KEY_RING_MAX)
        *keys = *running;
    else
        for (uint32_t i = 0; i < kept.count; i++)
            keys->at[keys->count++] = kept.at[i];
    key_ring_wipe(&kept);
}

void options_keep(struct options *options, struct daemon *daemon, const struct options_fixed *fixed,
                  uint32_t key_sets, struct options_overruled *overruled)
{
    const struct client_config *client = &options->client;
    const struct {
        const char *name;
        bool differs;
    } settings[] = {
        {"size", client->size_bytes != fixed->size_bytes},
        {"stretch", client->stretch_bytes != fixed->stretch_bytes},
        {"reserve", client->reserve_bytes != fixed->reserve_bytes},
        {"mode", client->mode != fixed->mode},
        {"disk", strcmp(or_empty(options->disk.path), fixed->disk_path) != 0},
        {"device", strcmp(or_empty(options->frontend.device_path), fixed->device_path) != 0},
        {"socket", strcmp(or_empty(options->frontend.socket_path), fixed->socket_path) != 0},
        {"swap", options->frontend.swap != fixed->swap},
        {"name", strcmp(client->name, fixed->name) != 0},
        {"domain", strcmp(client->domain, fixed->domain) != 0},
        {"control", strcmp(or_empty(daemon->control_path), fixed->control_path) != 0},
    };
    struct problem problem;

    if (fixed->mode != MODE_LOCAL && daemon_check_traders(daemon, fixed->traders, &problem) < 0)
        settings_reject("%s", problem.text);
    *overruled = (struct options_overruled){0};
    keep_needed_keys(&daemon->keys, &fixed->keys, key_sets, &overruled->kept_keys);
    for (size_t i = 0; i < ARRAY_LEN(settings); i++)
        if (settings[i].differs)
            text_add_to_list(overruled->settings, sizeof(overruled->settings), settings[i].name);
    apply_fixed(options, daemon, fixed);
    overruled->warnings = daemon->warnings;
}

void options_inherit(struct options *options, struct daemon *daemon,
                     const struct options_fixed *fixed, const struct options_copy *copy)
{
    *options = copy->options;
    options->client.disk = NULL;
    *daemon =
        (struct daemon){.program = "rpclient", .keys = fixed->keys, .log_level = copy->log_level};
    apply_fixed(options, daemon, fixed);
    daemon_inherit(daemon);
}
