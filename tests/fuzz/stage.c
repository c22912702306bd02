#include "tests/fuzz/stage.h"

#include <errno.h>
#include <stdlib.h>

enum {
    LEASE_PAGES = 32,
    LEASE_OFFSET = 8, /* in a record that has one */
    RUNS_MAX = 10000, /* in a row, at one instant */
};

const struct path stage_path = {
    .peer = {{192, 0, 2, 1}, TRADER_PORT, ADDR_V4},
    .local = {{192, 0, 2, 2}, LENDER_PORT, ADDR_V4},
};

/* What the core calls */

static struct stage *stage_of(struct io *io)
{
    return container_of(io, struct stage, io);
}

static struct stage_peer *find_peer(struct stage *stage, const struct conn *conn)
{
    for (unsigned i = 0; i < STAGE_PEERS; i++)
        if (stage->peers[i].conn == conn)
            return &stage->peers[i];
    return NULL;
}

/* Each is allocated, so that AddressSanitizer sees a core use one that has closed. */
static struct conn *add_conn(struct stage_peer *peer, const struct addr *addr, bool outgoing)
{
    peer->conn = malloc(sizeof(*peer->conn));
    fuzz_check(peer->conn);
    *peer->conn = (struct conn){.outgoing = outgoing, .peer = *addr, .local = stage_path.local};
    return peer->conn;
}

static void drop_conn(struct stage_peer *peer)
{
    free(peer->conn);
    peer->conn = NULL;
    peer->open = false;
}

static struct conn *io_connect(struct io *io, const struct addr *to)
{
    struct stage_peer *peer = find_peer(stage_of(io), NULL);

    return peer ? add_conn(peer, to, true) : NULL;
}

static void io_send(struct io *io, struct conn *conn, const struct message *message)
{
    struct stage_peer *peer = find_peer(stage_of(io), conn);
    uint8_t frame[CONTROL_MAX_BYTES];

    fuzz_check(conn && peer && peer->open);
    fuzz_check(control_decode(frame, control_encode(message, frame), &peer->heard) == 0);
}

static void io_close(struct io *io, struct conn *conn)
{
    struct stage_peer *peer = find_peer(stage_of(io), conn);

    fuzz_check(conn && peer);
    drop_conn(peer);
}

static void check_datagram(const uint8_t *bytes, size_t size)
{
    fuzz_check(size > RPP_HEADER_BYTES + TAG_BYTES);

    struct reader records = {.at = bytes + RPP_HEADER_BYTES,
                             .left = size - RPP_HEADER_BYTES - TAG_BYTES};
    struct record record;
    int result;

    while ((result = record_decode(&records, &record)) > 0)
        continue;
    fuzz_check(result == 0);
}

static void io_transmit(struct io *io, const struct path *path, const uint8_t *bytes, size_t size,
                        size_t segment)
{
    (void)io, (void)path;
    fuzz_check(segment > 0 && segment <= RPP_DATAGRAM_MAX);
    fuzz_check(size <= RPP_BATCH_BYTES && size <= segment * RPP_BATCH_DATAGRAMS);
    for (size_t at = 0; at < size; at += segment)
        check_datagram(bytes + at, min_u64(segment, size - at));
}

static void io_random(struct io *io, void *bytes, size_t size)
{
    rng_fill(&stage_of(io)->rng, bytes, size);
}

/* No peer may get a control character into a log. */
static void io_log_line(struct io *io, enum log_level level, const char *line)
{
    (void)io, (void)level;
    for (; *line; line++)
        fuzz_check(*line >= ' ' && *line <= '~');
}

static void measure(struct host_meter *meter, struct host_figures *figures)
{
    (void)meter;
    *figures = (struct host_figures){.total_bytes = GIB, .available_bytes = GIB / 2};
}

static unsigned spare_cpu_percent(struct host_meter *meter)
{
    (void)meter;
    return 100;
}

static uint64_t stopwatch_ns(struct host_meter *meter)
{
    return container_of(meter, struct stage, meter)->now;
}

/* Events */

void stage_run(struct stage *stage)
{
    for (unsigned runs = 0; stage->core->run(stage->core, stage->now) <= stage->now; runs++)
        fuzz_check(runs < RUNS_MAX);
}

static void open_peer(struct stage *stage, struct stage_peer *peer)
{
    if (peer->open)
        return;
    if (!peer->conn)
        add_conn(peer, &stage_path.peer, false);
    peer->open = true;
    stage->core->opened(stage->core, peer->conn, stage->now);
}

static void close_peer(struct stage *stage, struct stage_peer *peer, int error)
{
    if (!peer->conn)
        return;
    stage->core->closed(stage->core, peer->conn, error, stage->now);
    drop_conn(peer);
}

static void say(struct stage *stage, struct stage_peer *peer, const struct message *message)
{
    open_peer(stage, peer);
    if (peer->open)
        stage->core->message(stage->core, peer->conn, message, stage->now);
}

void stage_step(struct stage *stage, struct reader *input)
{
    enum {
        MESSAGE,
        FOREIGN_MESSAGE,
        OPEN,
        CLOSE,
        REJECT,
        WAIT,
        EVENTS
    };
    uint8_t choice = read_u8(input);
    struct stage_peer *peer = &stage->peers[choice % STAGE_PEERS];
    unsigned event = choice / STAGE_PEERS % EVENTS;

    if (event == MESSAGE || event == FOREIGN_MESSAGE) {
        struct message message = event == MESSAGE ? peer->heard : stage->peers[0].heard;

        input_alter_message(input, &message);
        say(stage, peer, &message);
    } else if (event == OPEN) {
        open_peer(stage, peer);
    } else if (event == WAIT) {
        stage->now += input_delay_ns(input);
    } else {
        close_peer(stage, peer, event == CLOSE ? -ECONNRESET : -EKEYREJECTED);
    }
    stage_run(stage);
}

static void rebase_lease(uint8_t *record, size_t size, uint32_t lease)
{
    if (size < LEASE_OFFSET + sizeof(lease) || record[0] < RECORD_WRITE ||
        record[0] > RECORD_DISCARD)
        return;

    struct reader in = {.at = record + LEASE_OFFSET, .left = sizeof(lease)};
    struct writer out = {.at = record + LEASE_OFFSET, .left = sizeof(lease)};

    write_u32(&out, read_u32(&in) ^ lease);
}

uint8_t *stage_datagram(struct stage *stage, struct reader *input, uint32_t session, uint32_t lease,
                        size_t *size)
{
    bool raw = read_u8(input) == UINT8_MAX;
    uint64_t sequence = ++stage->sequence + read_u16(input); /* so some come late, or twice */
    uint16_t limit = read_u16(input);
    size_t zeros = (size_t)read_u8(input) * TAG_BYTES; /* a payload that costs no input */
    struct reader body = input_take(input, read_u8(input));

    *size = raw ? body.left : RPP_HEADER_BYTES + body.left + zeros + TAG_BYTES;

    uint8_t *bytes = calloc(1, max_u64(*size, 1));
    struct writer out = {.at = bytes, .left = *size};

    fuzz_check(bytes);
    if (!raw) {
        write_u8(&out, RPP_VERSION);
        write_u32(&out, session);
        write_u64(&out, sequence);
        write_u16(&out, limit);
    }
    write_bytes(&out, body.at, body.left);
    if (!raw) {
        rebase_lease(bytes + RPP_HEADER_BYTES, body.left + zeros, lease);
        aead_sign(&stage->key, (struct nonce){.low = sequence}, bytes, *size - TAG_BYTES);
    }
    return bytes;
}

/* Set-up */

void stage_init(struct stage *stage)
{
    *stage = (struct stage){
        .io = {io_connect, io_send, io_close, io_transmit, io_random, io_log_line},
        .meter = {measure, spare_cpu_percent, stopwatch_ns, NULL},
        .now = 1000 * SECOND,
    };
    fuzz_check(aead_init(&stage->key, (const uint8_t[KEY_BYTES]){0}) == 0);
}

void stage_destroy(struct stage *stage)
{
    for (unsigned i = 0; i < STAGE_PEERS; i++)
        drop_conn(&stage->peers[i]);
    aead_destroy(&stage->key);
}

void stage_attach(struct stage *stage, struct core *core)
{
    stage->core = core;
    if (core->traders)
        core->traders(core, &(struct trader_list){{stage_path.peer}, 1}, stage->now);
}

struct stage_loan stage_lend(struct stage *stage)
{
    struct lender_config config = {
        .name = "lender",
        .listen = stage_path.local,
        .lend_max_bytes = 16 * MIB,
        .max_percent = 90,
        .poll_ns = 10 * SECOND,
        .lease_timeout_ns = 3600 * SECOND,
    };
    struct message hello = {
        .type = MSG_HELLO, .name = "client", .identity = 1, .incarnation = 1, .session = 1};
    struct stage_loan loan = {.lender = lender_new(&config, &stage->io, &stage->meter, stage->now)};
    struct stage_peer *peer = &stage->peers[0];

    fuzz_check(loan.lender);
    add_conn(peer, &stage_path.peer, false);
    stage_attach(stage, lender_core(loan.lender));
    stage_run(stage);
    open_peer(stage, &stage->peers[1]);
    stage_run(stage);
    hello.target = stage->peers[1].heard.incarnation; /* from the advert */
    say(stage, peer, &hello);
    fuzz_check(peer->heard.type == MSG_WELCOME);
    loan.session = peer->heard.session;
    say(stage, peer, &(struct message){.type = MSG_LEASE, .pages = LEASE_PAGES});
    fuzz_check(peer->heard.type == MSG_GRANTED);
    loan.lease = peer->heard.lease;
    peer->heard.target = hello.target;
    peer->heard.session = hello.session;
    return loan;
}
