/* rpsrvd: joins the lender's core to its options, its host, the network and the admin socket. */
#include "base/units.h"
#include "common/daemon.h"
#include "common/net/net.h"
#include "common/os/identity.h"
#include "common/os/log.h"
#include "common/os/notify.h"
#include "common/os/privilege.h"
#include "common/shell.h"
#include "rpsrvd/admin/commands.h"
#include "rpsrvd/admin/forecast.h"
#include "rpsrvd/admin/report.h"
#include "rpsrvd/admin/summary.h"
#include "rpsrvd/host/host.h"
#include "rpsrvd/options.h"

#include <errno.h>
#include <event2/event.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

static const struct timeval address_check_period = {.tv_sec = 5};

struct server {
    struct daemon daemon;
    struct lender_options options, reloaded;
    struct host host;
    struct shell *shell;
    struct lender *lender;
    struct lender_admin commands;
    struct event *address_check;
    bool draining;
};

static void configure(struct server *server, int argc, char **argv)
{
    struct lender_config *config = &server->options.config;
    struct net_error why;

    daemon_configure(&server->daemon, lender_options_init(&server->options),
                     DAEMON_SERVES | DAEMON_PEER, argc, argv);
    name_copy(config->name, server->daemon.name);
    name_copy(config->domain, server->daemon.domain);
    config->domain_origin = server->daemon.domain_origin;
    if (net_resolve_listen(server->options.listen, LENDER_PORT, &config->listen, &why) < 0)
        settings_reject("--listen: %s", why.text);
}

static const struct program *prepare_reload(void *user)
{
    return lender_options_init(&((struct server *)user)->reloaded);
}

static void apply_reload(void *user, struct reload *reload)
{
    struct server *server = user;
    const struct lender_options *running = &server->options, *read = &server->reloaded;

    reload_compare_fixed(reload, "listen", running->listen, read->listen);
    reload_compare_fixed(reload, "state-dir", running->state_dir, read->state_dir);
    reload_note_fixed(reload, "lend-max",
                      lender_reconfigure(server->lender, &read->config, shell_now()) < 0);
    lender_set_keys(server->lender, key_ring_fingerprints(&server->daemon.keys));
    if (reload_has_new_first_key(reload))
        lender_redial_traders(server->lender);
}

static const struct reload_ops reload_ops = {"lender", prepare_reload, apply_reload};

static void log_holders(const struct lender *lender)
{
    json_t *report = lender_report(lender, shell_now());
    const json_t *clients = json_object_get(report, "clients");

    for (size_t i = 0; i < json_array_size(clients); i++) {
        const json_t *client = json_array_get(clients, i);
        json_int_t bytes = json_integer_value(json_object_get(client, "leased_bytes"));

        if (bytes > 0)
            log_warning("waiting for %s to move %s elsewhere; 'rpctl revoke --force' gives up "
                        "on those pages",
                        json_string_value(json_object_get(client, "name")),
                        size_format((uint64_t)bytes).text);
    }
    json_decref(report);
}

/* No number of signals drops a page: an impatient Ctrl-C would kill processes on other hosts. */
static void on_signal(void *user, int number)
{
    struct server *server = user;

    if (server->draining) {
        log_holders(server->lender);
        return;
    }
    log_info("stopping on SIG%s, once nothing is lent", number == SIGINT ? "INT" : "TERM");
    server->draining = true;
    lender_drain(server->lender, shell_now());
}

static void describe(const void *lender, char *line, size_t size)
{
    lender_summary(lender, line, size);
}

static bool on_turn(void *user, uint64_t now)
{
    struct server *server = user;

    forecast_turn(&server->commands);
    if (!server->draining)
        pause_file_set(server->commands.pause, lender_is_paused(server->lender));

    bool done = lender_drained(server->lender) && server->commands.revocations == 0 &&
                !pause_file_is_busy(server->commands.pause);

    notify_turn(server->draining ? NOTIFY_STOPPING : NOTIFY_READY, now);
    if (done || lender_rejected(server->lender))
        shell_stop(server->shell);
    return false;
}

static void on_pressure(void *user)
{
    lender_check_memory(user);
}

static bool same_addrs(const struct addr_list *a, const struct addr_list *b)
{
    bool same = a->count == b->count;

    for (unsigned i = 0; same && i < a->count; i++)
        same = addr_equal(&a->at[i], &b->at[i]);
    return same;
}

/* Addresses come and go with DHCP and interfaces, often just after boot. */
static void on_address_check(evutil_socket_t fd, short what, void *user)
{
    struct server *server = user;
    struct addr_list addrs = {0};

    (void)fd;
    (void)what;
    if (net_host_addrs(&server->options.config.listen, &addrs) < 0 ||
        same_addrs(&addrs, &server->options.config.addrs))
        return;
    server->options.config.addrs = addrs;
    lender_set_addrs(server->lender, &addrs);
}

static int out_of_memory(void)
{
    log_error("out of memory");
    return -ENOMEM;
}

static int watch_addresses(struct server *server)
{
    if (!addr_is_wildcard(&server->options.config.listen))
        return 0;
    server->address_check =
        event_new(shell_base(server->shell), -1, EV_PERSIST, on_address_check, server);
    if (!server->address_check || event_add(server->address_check, &address_check_period) < 0)
        return out_of_memory();
    return 0;
}

/* The core must know its port before it has a shell to listen with, so port 0 is settled here. */
static int settle_addresses(struct lender_config *config)
{
    if (config->listen.port == 0) {
        int fd = net_bind(&config->listen, SOCK_STREAM);

        if (fd < 0) {
            log_error("cannot listen on %s: %s", addr_format(&config->listen).text, strerror(-fd));
            return fd;
        }
        config->listen.port = net_local_addr(fd).port;
        evutil_closesocket(fd);
    }

    int error = net_host_addrs(&config->listen, &config->addrs);

    if (error)
        log_error("cannot list this host's addresses: %s", strerror(-error));
    return error;
}

static int start_lender(struct server *server)
{
    struct problem problem;
    int error = settle_addresses(&server->options.config);

    if (error)
        return error;
    error = identity_of_seat(server->options.config.listen.port, &server->options.config.seat,
                             &problem);
    if (!error)
        error = identity_of_seat(0, &server->options.config.client_seat, &problem);
    if (error) {
        log_error("%s", problem.text);
        return error;
    }
    server->lender = lender_new(&server->options.config, shell_io(server->shell),
                                &server->host.meter, shell_now());
    if (!server->lender)
        return out_of_memory();
    lender_set_keys(server->lender, key_ring_fingerprints(&server->daemon.keys));
    shell_on_turn(server->shell, on_turn, server);
    error = shell_attach(server->shell, lender_core(server->lender));
    return error ? error : shell_listen(server->shell, &server->options.config.listen);
}

/* It serves only to size the sockets' buffers, and goes before any message is read. */
static void drop_net_admin(void)
{
    int error = privilege_drop_net_admin();

    if (error)
        log_warning("cannot give up CAP_NET_ADMIN (%s); allow the capset system call",
                    strerror(-error));
}

static int watch_pressure(struct server *server)
{
    int error =
        host_watch_pressure(&server->host, shell_base(server->shell), on_pressure, server->lender);

    if (error)
        log_error("cannot watch for memory pressure: %s", strerror(-error));
    return error;
}

/* `port` is the one that was asked for, which may be 0. */
static int prepare_commands(struct server *server, uint16_t port)
{
    struct lender_admin *commands = &server->commands;

    *commands = (struct lender_admin){
        .lender = server->lender, .daemon = &server->daemon, .base = shell_base(server->shell)};

    int error = pause_file_new(commands->base, &server->daemon, server->options.state_dir, port,
                               &commands->pause);

    if (error)
        return error;
    if (pause_file_get(commands->pause))
        lender_start_paused(server->lender);
    return reload_new(&server->daemon, server->shell, &reload_ops, server, &commands->reload);
}

static int start(struct server *server)
{
    uint16_t port = server->options.config.listen.port;
    int error = shell_new(&server->daemon.keys, &server->shell);

    if (!error)
        error = shell_on_signal(server->shell, on_signal, server);
    if (!error)
        error = start_lender(server);
    drop_net_admin();
    if (!error)
        error = prepare_commands(server, port);
    if (!error)
        error = notify_open(shell_base(server->shell), describe, server->lender);
    if (!error)
        error = watch_addresses(server);
    if (!error)
        error = watch_pressure(server);
    if (!error)
        error = daemon_open_admin(&server->daemon, shell_base(server->shell), lender_commands,
                                  &server->commands);
    if (!error)
        error = shell_find_traders(server->shell, server->daemon.traders);
    return error;
}

/* Undoes as much as start() did. */
static void finish(struct server *server)
{
    notify_close();
    daemon_close(&server->daemon);
    reload_free(server->commands.reload);
    pause_file_free(server->commands.pause);
    if (server->address_check)
        event_free(server->address_check);
    if (server->lender) {
        lender_stop(server->lender);
        lender_free(server->lender);
    }
    host_close(&server->host); /* it has an event on the shell's base */
    shell_free(server->shell);
}

int main(int argc, char **argv)
{
    static struct server server; /* since a reload may outlast main() */
    struct problem problem;

    configure(&server, argc, argv);
    if (host_open(&server.host, &problem) < 0)
        return problem_print(&problem, EXIT_FAILURE);

    int error = start(&server);

    if (!error) {
        log_info("%s is listening on %s", server.options.config.name,
                 addr_format(&server.options.config.listen).text);
        error = shell_run(server.shell);
        if (lender_rejected(server.lender))
            error = -EKEYREJECTED;
    }
    finish(&server);
    return error ? EXIT_FAILURE : EXIT_SUCCESS;
}
