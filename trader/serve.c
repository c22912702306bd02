/* rptrader serve: the trader's core on the shell. */
#include "common/admin/status.h"
#include "common/daemon.h"
#include "common/net/net.h"
#include "common/os/log.h"
#include "common/os/notify.h"
#include "common/reload.h"
#include "trader/commands.h"
#include "trader/exporter.h"
#include "trader/trader.h"

#include <stdio.h>
#include <stdlib.h>

/* It points into itself, so it cannot be copied. */
struct options {
    const char *listen, *metrics_listen;
    struct setting table[3];
    struct program program;
};

struct server {
    struct daemon daemon;
    struct options options, reloaded;
    struct reload *reload;
    struct addr listen;
    struct shell *shell;
    struct trader *trader;
    struct exporter *exporter;
};

static void answer_status(struct admin_call *call, const json_t *request, void *user)
{
    const struct server *server = user;
    json_t *report = json_pack("{s:s, s:s, s:I, s:o}", "role", "trader", "name",
                               addr_format(&server->listen).text, "adverts",
                               (json_int_t)trader_advert_count(server->trader), "keys",
                               daemon_report_keys(&server->daemon));

    (void)request;
    admin_reply(call, status_with_process(report));
}

static void answer_reload(struct admin_call *call, const json_t *request, void *user)
{
    const struct server *server = user;

    reload_command(server->reload, call, request);
}

static const struct admin_command commands[] = {
    {"status", answer_status}, {"reload", answer_reload}, {0}};

/* Sets the defaults, and returns the program whose settings are read into `options`. */
static const struct program *options_init(struct options *options)
{
    *options = (struct options){
        .table = {{"listen", SETTING_ADDRESS, &options->listen,
                   .help = "where to listen (default: every address, port 7440)"},
                  {"metrics-listen", SETTING_ADDRESS, &options->metrics_listen,
                   .help = "serve the cluster's metrics to anyone, over HTTP at this address; its "
                           "port is 7442 unless given (default: not at all)"}},
        .program = {.name = "rptrader serve",
                    .usage = "[OPTION]...",
                    .summary = "Hold the lenders' adverts, and answer the clients' lookups.",
                    .section = "rptrader",
                    .settings = options->table},
    };
    return &options->program;
}

static const struct program *prepare_reload(void *user)
{
    return options_init(&((struct server *)user)->reloaded);
}

static void apply_reload(void *user, struct reload *reload)
{
    const struct server *server = user;

    reload_compare_fixed(reload, "listen", server->options.listen, server->reloaded.listen);
    reload_compare_fixed(reload, "metrics-listen", server->options.metrics_listen,
                         server->reloaded.metrics_listen);
    trader_set_keys(server->trader, key_ring_fingerprints(&server->daemon.keys));
}

static const struct reload_ops reload_ops = {"trader", prepare_reload, apply_reload};

static void on_stop_signal(void *shell, int number)
{
    (void)number;
    shell_stop(shell);
}

static void describe(const void *user, char *line, size_t size)
{
    const struct server *server = user;
    size_t count = trader_advert_count(server->trader);

    snprintf(line, size, "%zu lender%s known, listening on %s", count, count == 1 ? "" : "s",
             addr_format(&server->listen).text);
}

static bool on_turn(void *user, uint64_t now)
{
    (void)user;
    notify_turn(NOTIFY_READY, now);
    return false;
}

static bool start_exporter(struct server *server)
{
    const char *listen = server->options.metrics_listen;
    struct net_error problem;
    struct addr addr;

    if (!listen || !*listen)
        return true;
    if (net_resolve_listen(listen, METRICS_PORT, &addr, &problem) < 0) {
        log_error("--metrics-listen: %s", problem.text);
        return false;
    }
    return exporter_new(shell_base(server->shell), server->trader, &addr, &server->exporter) == 0;
}

/* Logs why, if it fails. */
static bool server_start(struct server *server)
{
    if (shell_new(&server->daemon.keys, &server->shell) < 0)
        return false;
    server->trader = trader_new(shell_io(server->shell));
    if (!server->trader) {
        log_error("out of memory");
        return false;
    }
    trader_set_keys(server->trader, key_ring_fingerprints(&server->daemon.keys));
    shell_on_turn(server->shell, on_turn, NULL);
    return notify_open(shell_base(server->shell), describe, server) == 0 &&
           shell_attach(server->shell, trader_core(server->trader)) == 0 &&
           shell_on_signal(server->shell, on_stop_signal, server->shell) == 0 &&
           reload_new(&server->daemon, server->shell, &reload_ops, server, &server->reload) == 0 &&
           shell_listen(server->shell, &server->listen) == 0 && start_exporter(server) &&
           daemon_open_admin(&server->daemon, shell_base(server->shell), commands, server) == 0;
}

int serve_main(int argc, char *const *argv)
{
    static struct server server; /* since a reload may outlast this call */
    struct net_error problem;
    int status = EXIT_FAILURE;

    daemon_configure(&server.daemon, options_init(&server.options), DAEMON_SERVES, argc, argv);
    if (net_resolve_listen(server.options.listen, TRADER_PORT, &server.listen, &problem) < 0) {
        log_error("--listen: %s", problem.text);
    } else if (server_start(&server)) {
        log_info("listening on %s", addr_format(&server.listen).text);
        status = shell_run(server.shell) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    notify_close();
    daemon_close(&server.daemon);
    exporter_free(server.exporter);
    reload_free(server.reload);
    trader_free(server.trader);
    shell_free(server.shell);
    return status;
}
