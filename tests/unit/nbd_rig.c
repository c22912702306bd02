#include "tests/unit/nbd_rig.h"

#include "base/cursor.h"
#include "tests/sim/heap.h"

#include <errno.h>
#include <event2/event.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    QUIET_TURNS = 32, /* enough to empty a full socket */
    STUCK_TURNS = 10000,
    IDLE_PAUSE_US = 1000,
};

static void start(struct rig *rig, struct nbd_server_config config, uint64_t seed)
{
    *rig = (struct rig){.base = event_base_new(), .config = config};
    rig->config.layer = &rig->memory.layer;
    rig->config.connections_max = config.ledger ? 1 : NBD_CONNECTIONS_MAX;
    memory_layer_init(&rig->memory, config.size_bytes, seed);
    assert_int_equal(nbd_server_new(rig->base, &rig->config, &rig->server), 0);
    rig->allocations_at_start = heap_allocations();
}

void rig_start(struct rig *rig, uint64_t size_bytes, uint64_t patience_ns, uint64_t seed)
{
    start(rig, (struct nbd_server_config){.size_bytes = size_bytes, .patience_ns = patience_ns},
          seed);
}

void rig_start_with_ledger(struct rig *rig, uint64_t size_bytes, void *ledger, uint64_t seed)
{
    struct nbd_server_config config = {
        .size_bytes = size_bytes, .patience_ns = RIG_PATIENT, .ledger = ledger};

    start(rig, config, seed);
}

void rig_replace_server(struct rig *rig)
{
    memory_layer_forget(&rig->memory);
    nbd_server_free(rig->server);
    assert_int_equal(nbd_server_new(rig->base, &rig->config, &rig->server), 0);
}

void *rig_shared_memory(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    assert_true(memory != MAP_FAILED);
    return memory;
}

void rig_stop(struct rig *rig)
{
    assert_int_equal(heap_allocations(), rig->allocations_at_start);
    while (rig->client_count > 0)
        close(rig->clients[--rig->client_count]);
    nbd_server_free(rig->server);
    memory_layer_destroy(&rig->memory);
    event_base_free(rig->base);
}

int rig_connect(struct rig *rig, bool negotiate)
{
    int ends[2];

    assert_true(rig->client_count < ARRAY_LEN(rig->clients));
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends), 0);
    IN_CORE(nbd_server_adopt(rig->server, ends[0], negotiate));
    rig->clients[rig->client_count++] = ends[1];
    return ends[1];
}

bool rig_turn(struct rig *rig)
{
    bool watched = heap_watch(true);

    event_base_loop(rig->base, EVLOOP_ONCE | EVLOOP_NONBLOCK);

    bool worked = memory_layer_work(&rig->memory);

    worked |= nbd_server_turn(rig->server);
    heap_watch(watched);
    return worked;
}

void rig_settle(struct rig *rig)
{
    for (unsigned quiet = 0; quiet < QUIET_TURNS;)
        quiet = rig_turn(rig) ? 0 : quiet + 1;
}

static void wait_a_turn(struct rig *rig, unsigned *idle_turns)
{
    if (rig_turn(rig))
        return;
    if (++*idle_turns > STUCK_TURNS)
        fail_msg("the server is stuck");
    if (*idle_turns > QUIET_TURNS)
        usleep(IDLE_PAUSE_US);
}

/* Returns how many bytes were moved before the server hung up. */
static size_t transfer(struct rig *rig, int fd, const uint8_t *out, uint8_t *in, size_t size)
{
    size_t at = 0;

    for (unsigned idle_turns = 0; at < size;) {
        ssize_t moved =
            out ? send(fd, out + at, size - at, MSG_NOSIGNAL) : recv(fd, in + at, size - at, 0);

        if (moved > 0) {
            at += (size_t)moved;
            idle_turns = 0;
        } else if (moved < 0 && errno == EAGAIN) {
            wait_a_turn(rig, &idle_turns);
        } else {
            break;
        }
    }
    return at;
}

void rig_send(struct rig *rig, int fd, const void *bytes, size_t size)
{
    assert_int_equal(transfer(rig, fd, bytes, NULL, size), size);
}

void rig_receive(struct rig *rig, int fd, void *bytes, size_t size)
{
    assert_int_equal(transfer(rig, fd, NULL, bytes, size), size);
}

size_t rig_await_hang_up(struct rig *rig, int fd)
{
    uint8_t scrap[PAGE_BYTES];
    size_t total = 0, size;

    do {
        size = transfer(rig, fd, NULL, scrap, sizeof(scrap));
        total += size;
    } while (size == sizeof(scrap));
    return total;
}

void rig_encode(const struct nbd_command *command, uint8_t header[NBD_REQUEST_BYTES])
{
    struct writer out = {.at = header, .left = NBD_REQUEST_BYTES};

    write_u32(&out, NBD_MAGIC_REQUEST);
    write_u16(&out, command->flags);
    write_u16(&out, command->type);
    write_u64(&out, command->cookie);
    write_u64(&out, command->offset);
    write_u32(&out, command->length);
}

struct nbd_reply rig_decode(const uint8_t header[NBD_REPLY_BYTES])
{
    struct reader in = {.at = header, .left = NBD_REPLY_BYTES};
    struct nbd_reply reply;

    assert_int_equal(read_u32(&in), NBD_MAGIC_REPLY);
    reply.error = read_u32(&in);
    reply.cookie = read_u64(&in);
    return reply;
}

void rig_request(struct rig *rig, int fd, struct nbd_command command)
{
    uint8_t header[NBD_REQUEST_BYTES];

    rig_encode(&command, header);
    rig_send(rig, fd, header, sizeof(header));
}

struct nbd_reply rig_reply(struct rig *rig, int fd)
{
    uint8_t header[NBD_REPLY_BYTES];

    rig_receive(rig, fd, header, sizeof(header));
    return rig_decode(header);
}

uint32_t rig_call(struct rig *rig, int fd, struct nbd_command command, void *data)
{
    command.cookie = rng_next(&rig->memory.rng);
    rig_request(rig, fd, command);
    if (command.type == NBD_WRITE)
        rig_send(rig, fd, data, command.length);

    struct nbd_reply reply = rig_reply(rig, fd);

    assert_int_equal(reply.cookie, command.cookie);
    if (command.type == NBD_READ && reply.error == NBD_OK)
        rig_receive(rig, fd, data, command.length);
    return reply.error;
}
