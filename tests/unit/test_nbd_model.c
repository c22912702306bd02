/*
 * Random overlapping requests on several connections, checked against a flat array that applies
 * each as it is sent. NBD_SEED=n runs one seed alone.
 */
#include "rpclient/nbd/request.h"
#include "tests/unit/nbd_rig.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/socket.h>

#define SIZE_BYTES (6 * MIB)

enum {
    SEEDS = 8,
    CLIENTS = 4,
    REQUESTS = 600,
    STUCK_TURNS = 100000,
};

struct exchange {
    struct nbd_command command;
    uint8_t *expected; /* by a read */
    bool answered;
};

struct test_client {
    int fd;
    uint8_t header[NBD_REPLY_BYTES];
    size_t received;          /* of the header, or of the data */
    struct exchange *reading; /* whose data comes next */
    unsigned unanswered;
};

static struct rig rig;
static struct rng rng;
static uint8_t model[SIZE_BYTES], scratch[SIZE_BYTES];
static struct exchange exchanges[REQUESTS];
static struct test_client clients[CLIENTS];
static unsigned turns_without_progress;

static size_t progress(ssize_t moved)
{
    if (moved <= 0)
        return 0;
    turns_without_progress = 0;
    return (size_t)moved;
}

static void take_header(struct test_client *client)
{
    client->received += progress(
        recv(client->fd, client->header + client->received, NBD_REPLY_BYTES - client->received, 0));
    if (client->received < NBD_REPLY_BYTES)
        return;

    struct nbd_reply reply = rig_decode(client->header);

    assert_int_equal(reply.error, NBD_OK);
    assert_true(reply.cookie < REQUESTS && !exchanges[reply.cookie].answered);
    exchanges[reply.cookie].answered = true;
    client->received = 0;
    if (exchanges[reply.cookie].expected)
        client->reading = &exchanges[reply.cookie];
    else
        client->unanswered--;
}

static void take_data(struct test_client *client)
{
    struct exchange *exchange = client->reading;
    size_t left = exchange->command.length - client->received;
    size_t size = progress(recv(client->fd, scratch, min_u64(left, rng_range(&rng, 1, MIB)), 0));

    assert_int_equal(memcmp(scratch, exchange->expected + client->received, size), 0);
    client->received += size;
    if (size < left)
        return;
    free(exchange->expected);
    client->reading = NULL;
    client->received = 0;
    client->unanswered--;
}

static void turn(void)
{
    struct test_client *client = &clients[rng_below(&rng, CLIENTS)];

    assert_true(++turns_without_progress < STUCK_TURNS);
    rig_turn(&rig);
    if (client->reading)
        take_data(client);
    else
        take_header(client);
}

static void send_in_pieces(int fd, const uint8_t *bytes, size_t size)
{
    for (size_t at = 0; at < size;) {
        size_t piece = rng_chance(&rng, 80) ? size - at : rng_range(&rng, 1, size - at);

        at += progress(send(fd, bytes + at, piece, MSG_NOSIGNAL));
        if (at < size)
            turn();
    }
}

static struct nbd_command random_command(uint64_t cookie)
{
    static const uint16_t types[] = {NBD_READ,  NBD_READ, NBD_READ,         NBD_WRITE, NBD_WRITE,
                                     NBD_WRITE, NBD_TRIM, NBD_WRITE_ZEROES, NBD_FLUSH};
    static const uint64_t alignments[] = {1, 512, PAGE_BYTES};
    uint64_t alignment = alignments[rng_below(&rng, ARRAY_LEN(alignments))];
    uint64_t longest =
        rng_chance(&rng, 6) ? SIZE_BYTES : (uint64_t)PAGE_BYTES << rng_below(&rng, 6);
    uint64_t region = rng_chance(&rng, 50) ? SIZE_BYTES : longest;
    uint64_t length = rng_range(&rng, 1, longest / alignment) * alignment;
    struct nbd_command command = {.type = types[rng_below(&rng, ARRAY_LEN(types))],
                                  .flags = rng_chance(&rng, 10) ? NBD_FUA : 0,
                                  .cookie = cookie};

    if (command.type != NBD_FLUSH) {
        command.length = (uint32_t)length;
        command.offset = rng_range(&rng, 0, (region - length) / alignment) * alignment;
    }
    return command;
}

/*
 * Before `switching` connections, it waits for the reply to a flush. That proves that the requests
 * before it have arrived, but does not wait for them to finish.
 */
static void issue(struct test_client *client, uint64_t cookie, bool switching)
{
    struct exchange *exchange = &exchanges[cookie];
    struct nbd_command command = random_command(cookie);
    uint8_t *bytes = model + command.offset;
    uint8_t header[NBD_REQUEST_BYTES];

    if (switching)
        command = (struct nbd_command){.type = NBD_FLUSH, .cookie = cookie};
    *exchange = (struct exchange){.command = command};
    if (command.type == NBD_READ && command.length > 0) {
        exchange->expected = malloc(command.length);
        assert_non_null(exchange->expected);
        memcpy(exchange->expected, bytes, command.length);
    } else if (command.type == NBD_WRITE) {
        rng_fill(&rng, bytes, command.length);
    } else {
        memset(bytes, 0, command.length);
    }
    client->unanswered++;
    rig_encode(&command, header);
    send_in_pieces(client->fd, header, sizeof(header));
    if (command.type == NBD_WRITE)
        send_in_pieces(client->fd, bytes, command.length);
    while (switching && !exchange->answered)
        turn();
}

static void run_seed(uint64_t seed)
{
    struct test_client *client = &clients[0];

    print_message("seed %" PRIu64 "\n", seed);
    rng = (struct rng){seed};
    memset(model, 0, sizeof(model));
    rig_start(&rig, SIZE_BYTES, RIG_PATIENT, ~seed);
    for (size_t i = 0; i < CLIENTS; i++)
        clients[i] = (struct test_client){.fd = rig_connect(&rig, false)};

    for (uint64_t cookie = 0; cookie < REQUESTS; cookie++) {
        /* Odd seeds stay long enough on one connection to overfill its queue. */
        bool switching = rng_below(&rng, seed % 2 ? 2 * NBD_QUEUE_DEPTH : 6) == 0;

        issue(client, cookie, switching);
        if (switching)
            client = &clients[rng_below(&rng, CLIENTS)];
    }
    for (size_t i = 0; i < CLIENTS; i++) {
        while (clients[i].unanswered > 0)
            turn();
    }

    struct nbd_command everything = {.type = NBD_READ, .length = SIZE_BYTES};

    assert_int_equal(rig_call(&rig, client->fd, everything, scratch), NBD_OK);
    assert_int_equal(memcmp(scratch, model, SIZE_BYTES), 0);
    rig_stop(&rig);
}

static void requests_take_effect_in_arrival_order(void **state)
{
    const char *chosen = getenv("NBD_SEED");

    (void)state;
    if (chosen)
        run_seed(strtoull(chosen, NULL, 10));
    for (uint64_t seed = 1; !chosen && seed <= SEEDS; seed++)
        run_seed(seed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(requests_take_effect_in_arrival_order)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
