/*
 * reader RPCLIENT_OPTION...: a greedy client. It is rpclient's core with no NBD in front: it fills
 * the device with pages that do not compress, then reads them as fast as it can until it is
 * signalled. `rpctl status` counts the reads. The --socket is never made.
 */
#include "rpclient/admin/report.h"
#include "rpclient/options.h"
#include "tests/bench/rig.h"

#include <stdlib.h>
#include <string.h>

/* Each has one I/O in flight, and visits every CLIENT_OPS'th page. */
struct stream {
    struct page_io io;
    uint8_t data[PAGE_BYTES];
};

static struct stream streams[CLIENT_OPS];
static struct shell *shell;
static struct client *client;
static uint32_t pages;

static void submit(struct page_io *io)
{
    struct layer *layer = client_layer(client);

    layer->submit(layer, io);
}

static void on_done(struct page_io *io, int error)
{
    if (!pages)
        return;
    if (error)
        rig_fail("I/O failed", strerror(-error));
    io->page += CLIENT_OPS;
    if (io->page >= pages) {
        io->page %= CLIENT_OPS;
        io->op = PAGE_READ;
    }
    submit(io);
}

static bool on_turn(void *user, uint64_t now)
{
    const struct client_config *config = user;
    struct io *io = shell_io(shell);

    (void)now;
    if (client_phase(client) == CLIENT_GAVE_UP)
        exit(EXIT_FAILURE);
    if (client_phase(client) != CLIENT_READY || pages)
        return false;
    pages = (uint32_t)(config->size_bytes / PAGE_BYTES);
    for (uint32_t i = 0; i < min_u64(CLIENT_OPS, pages); i++) {
        struct stream *stream = &streams[i];

        io->random(io, stream->data, PAGE_BYTES);
        stream->io =
            (struct page_io){.op = PAGE_WRITE, .page = i, .data = stream->data, .done = on_done};
        submit(&stream->io);
    }
    return true;
}

static void run_status(struct admin_call *call, const json_t *request, void *user)
{
    (void)request, (void)user;
    admin_reply(call, client_report(client, shell_now()));
}

int main(int argc, char **argv)
{
    static const struct admin_command commands[] = {{"status", run_status}, {0}};
    struct options options;
    struct daemon daemon;

    options_load(&options, &daemon, argc, argv);
    shell = rig_shell(&daemon);
    client = client_new(&options.client, shell_io(shell), shell_now());
    if (!client)
        rig_fail("cannot make a client", "out of memory");
    if (daemon_open_admin(&daemon, shell_base(shell), commands, NULL) < 0)
        return EXIT_FAILURE;
    shell_on_turn(shell, on_turn, &options.client);
    rig_run(shell, client_core(client), &daemon);

    pages = 0; /* the I/O that stopping cancels is no failure */
    client_stop(client, shell_now());
    daemon_close(&daemon);
    client_free(client);
    shell_free(shell);
    return EXIT_SUCCESS;
}
