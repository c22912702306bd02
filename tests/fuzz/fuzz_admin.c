/*
 * Any bytes, in two pieces, to the real admin socket of a lender or a client. A whole line must be
 * answered or taken up, answers must be lines of JSON, and a caller's leaving must end its order.
 */
#include "common/net/unix_socket.h"
#include "rpclient/admin/commands.h"
#include "rpsrvd/admin/commands.h"
#include "tests/fuzz/stage.h"
#include "tests/sim/sim.h"

#include <event2/event.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

static void say(struct event_base *base, int fd, struct reader piece)
{
    send(fd, piece.at, piece.left, MSG_NOSIGNAL);
    event_base_loop(base, EVLOOP_NONBLOCK);
}

/* Returns how many lines came. */
static unsigned check_answer(int fd)
{
    static char text[1 << 16];
    ssize_t size = recv(fd, text, sizeof(text), MSG_DONTWAIT);
    unsigned lines = 0;

    for (const char *at = text; size > 0 && at < text + size; lines++) {
        const char *end = memchr(at, '\n', (size_t)(text + size - at));

        fuzz_check(end);

        json_t *line = json_loadb(at, (size_t)(end - at), 0, NULL);

        fuzz_check(json_object_size(line) == 1);
        fuzz_check(json_object_get(line, "result") || json_object_get(line, "progress") ||
                   json_is_string(json_object_get(line, "error")));
        json_decref(line);
        at = end + 1;
    }
    return lines;
}

static bool client_will_answer(const void *user)
{
    const struct client_admin *admin = user;

    return admin->qos_call || cache_control_is_busy(admin->cache) ||
           cache_status(client_cache(admin->client)).resizing;
}

static bool lender_will_answer(const void *user)
{
    const struct lender_admin *admin = user;

    return admin->forecast_call; /* even a revocation starts with its progress */
}

/* Where the socket that is being called is, for commands that ask. */
static struct daemon callee;

/* Returns whether a request went unanswered, with no answer to come. */
static bool call(struct event_base *base, const struct admin_command *commands, void *admin,
                 struct reader *input, bool (*will_answer)(const void *admin))
{
    char path[UNIX_PATH_BYTES];
    struct problem problem;

    snprintf(path, sizeof(path), "/tmp/rpswap-fuzz-%d", (int)getpid());
    fuzz_check(admin_open(base, &(struct admin_config){"fuzz", path, commands, admin},
                          &callee.admin, &problem) == 0);

    int fd = unix_connect(path);
    struct reader first = input_take(input, read_u8(input));
    bool whole = memchr(first.at, '\n', first.left) || memchr(input->at, '\n', input->left) ||
                 first.left + input->left >= ADMIN_REQUEST_MAX_BYTES;
    bool answered;

    fuzz_check(fd >= 0);
    say(base, fd, first);
    answered = check_answer(fd) > 0 || will_answer(admin);
    say(base, fd, *input);
    answered |= check_answer(fd) > 0 || will_answer(admin);
    close(fd);
    event_base_loop(base, EVLOOP_NONBLOCK);
    admin_close(callee.admin);
    return whole && !answered;
}

static void call_lender(struct event_base *base, struct reader *input)
{

    struct stage stage;

    stage_init(&stage);

    struct lender_admin admin = {
        .lender = stage_lend(&stage).lender, .daemon = &callee, .base = base};

    fuzz_check(!call(base, lender_commands, &admin, input, lender_will_answer));
    fuzz_check(admin.revocations == 0);
    lender_free(admin.lender);
    stage_destroy(&stage);
}

static void call_client(struct event_base *base, struct reader *input)
{
    struct sim *sim = sim_new(1);
    struct node *node = sim_add(sim, NODE_CLIENT);

    node_start(node);

    struct frontend_config frontend = {.socket_path = "nbd"};
    struct client_admin admin = {.client = node->client, .frontend = &frontend, .daemon = &callee};

    admin.tracer = tracer_new(base, client_layer(node->client), node->client_config.size_bytes);
    fuzz_check(admin.tracer && cache_control_new(base, node->client, false, &admin.cache) == 0);
    fuzz_check(!call(base, client_commands, &admin, input, client_will_answer));
    fuzz_check(!admin.qos_call);
    while (cache_control_is_busy(admin.cache))
        event_base_loop(base, EVLOOP_ONCE);
    cache_control_free(admin.cache);
    tracer_free(admin.tracer);
    sim_free(sim);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct reader input = {.at = data, .left = size};
    struct event_base *base = event_base_new();

    fuzz_check(base);
    if (read_u8(&input) & 1)
        call_client(base, &input);
    else
        call_lender(base, &input);
    event_base_free(base);
    return 0;
}
