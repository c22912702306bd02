/*
 * The disk manager over a drive that reorders, tears, fails and stalls, checked against an array
 * of the latest acknowledged writes. DISK_SEED=n runs one seed alone.
 */
#include "rpclient/disk/disk.h"
#include "tests/sim/rng.h"

#include <errno.h>
#include <inttypes.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>

#define STALL_NS SECOND

enum {
    SEEDS = 12,
    STEPS = 6000,
    PAGES = 600,
    CALLS = 400,
    SPELL_STEPS = 500,
};

struct call {
    struct disk_request request;
    uint64_t version; /* of a write */
    bool pending;
    int error;
    uint8_t sealed[SEALED_MAX_BYTES];
};

static struct world {
    struct drive drive;
    struct drive_io *flying[2 * DRIVE_DEPTH];
    size_t flying_count;
    unsigned failure_percent;
    uint8_t *platter;

    struct disk *disk;
    struct rng rng;
    uint64_t now, last_version;
    uint64_t versions[PAGES]; /* acknowledged */
    struct call calls[CALLS];
} world;

static uint8_t make_page(uint64_t version, uint8_t *sealed)
{
    struct rng rng = {version};
    uint8_t units = (uint8_t)rng_range(&rng, 1, PAGE_UNITS);

    rng_fill(&rng, sealed, sealed_bytes(units));
    return units;
}

static void on_submit(struct drive *drive, struct drive_io *io)
{
    unsigned alike = 0;

    assert_int_equal(
        (io->offset_bytes | io->size_bytes | (uintptr_t)io->buffer) % drive->block_bytes, 0);
    assert_in_range(io->offset_bytes, DISK_HEADER_BYTES,
                    disk_size_bytes(PAGES, drive->block_bytes) - io->size_bytes);
    for (size_t i = 0; i < world.flying_count; i++) {
        const struct drive_io *other = world.flying[i];

        alike += other->write == io->write;
        assert_false(io->write && other->write && other->offset_bytes == io->offset_bytes);
    }
    assert_true(alike < DRIVE_DEPTH);
    if (io->write) {
        assert_true(io->size_bytes <= sealed_bytes(io->buffer[0]) + drive->block_bytes);
        memset(world.platter + io->offset_bytes, 0xee, io->size_bytes); /* torn until it lands */
    }
    world.flying[world.flying_count++] = io;
}

static void land(size_t index)
{
    struct drive_io *io = world.flying[index];

    world.flying[index] = world.flying[--world.flying_count];
    io->error = rng_chance(&world.rng, world.failure_percent) ? -EIO : 0;
    if (!io->error && io->write)
        memcpy(world.platter + io->offset_bytes, io->buffer, io->size_bytes);
    else if (!io->error)
        memcpy(io->buffer, world.platter + io->offset_bytes, io->size_bytes);
    io->done(io);
}

static void on_done(struct disk_request *request, int error)
{
    struct call *call = container_of(request, struct call, request);
    uint64_t *version = &world.versions[request->page];
    uint8_t expected[SEALED_MAX_BYTES];

    assert_true(call->pending);
    call->pending = false;
    call->error = error;
    if (request->write) {
        assert_int_equal(error, 0);
        assert_true(call->version > *version);
        *version = call->version;
    } else if (error != -EIO && *version == 0) {
        assert_int_equal(error, -EBADMSG);
    } else if (error != -EIO) {
        assert_int_equal(error, 0);
        assert_int_equal(request->units, make_page(*version, expected));
        assert_int_equal(memcmp(request->sealed, expected, sealed_bytes(request->units)), 0);
    }
}

static struct call *submit(size_t index, bool write, uint32_t page)
{
    struct call *call = &world.calls[index];

    assert_false(call->pending);
    call->pending = true;
    call->request = (struct disk_request){
        .write = write, .page = page, .sealed = call->sealed, .done = on_done};
    if (write) {
        call->version = ++world.last_version;
        call->request.units = make_page(call->version, call->sealed);
    }
    disk_submit(world.disk, &call->request);
    return call;
}

static uint64_t run(void)
{
    uint64_t due = disk_run(world.disk, world.now);

    assert_true(due > world.now);
    assert_true(disk_status(world.disk).buffered_pages <= DISK_BUFFER_PAGES);
    return due;
}

static uint64_t land_all(void)
{
    uint64_t due = run();

    while (world.flying_count > 0) {
        land(0);
        due = run();
    }
    return due;
}

/* Goes only by the manager's own deadlines, so a missing one shows. */
static void settle(void)
{
    world.failure_percent = 0;
    for (uint64_t due = land_all(); due != NEVER; due = land_all())
        world.now = due;
    assert_int_equal(disk_state(world.disk), DISK_WORKING);
    assert_int_equal(disk_status(world.disk).buffered_pages, 0);
    for (size_t i = 0; i < CALLS; i++)
        assert_false(world.calls[i].pending);
}

static void begin(uint64_t seed, size_t block_bytes)
{
    memset(&world, 0, sizeof(world));
    world.rng.state = seed;
    world.drive = (struct drive){block_bytes, on_submit};
    world.platter = calloc(1, disk_size_bytes(PAGES, block_bytes));
    world.disk = disk_new(&world.drive, PAGES, STALL_NS);
    assert_true(world.platter && world.disk);
}

static void end(void)
{
    settle();
    for (uint32_t page = 0; page < PAGES; page++) {
        const struct call *read = submit(0, false, page);

        settle();
        assert_int_equal(read->error, world.versions[page] ? 0 : -EBADMSG);
    }
    disk_free(world.disk);
    free(world.platter);
}

static void act_at_random(void)
{
    size_t index = rng_below(&world.rng, CALLS);
    uint32_t page = rng_below(&world.rng, rng_chance(&world.rng, 40) ? 4 : PAGES);

    if (!world.calls[index].pending) {
        submit(index, rng_chance(&world.rng, 60), page);
    } else if (rng_chance(&world.rng, 30)) {
        disk_cancel(world.disk, &world.calls[index].request);
        world.calls[index].pending = false;
    }
}

static void run_seed(uint64_t seed)
{
    static const unsigned failure_percents[] = {0, 0, 10, 100}, landing_percents[] = {0, 40, 80};
    unsigned landing_percent = 0;

    print_message("DISK_SEED=%" PRIu64 "\n", seed);
    begin(seed, (size_t)512 << seed % 4);
    for (unsigned step = 0; step < STEPS; step++) {
        if (step % SPELL_STEPS == 0) {
            world.failure_percent =
                failure_percents[rng_below(&world.rng, ARRAY_LEN(failure_percents))];
            landing_percent = landing_percents[rng_below(&world.rng, ARRAY_LEN(landing_percents))];
        }
        while (rng_chance(&world.rng, 60))
            act_at_random();
        while (world.flying_count > 0 && rng_chance(&world.rng, landing_percent))
            land(rng_below(&world.rng, world.flying_count));
        world.now += rng_range(&world.rng, 0, 10 * MILLISECOND);
        run();
    }
    end();
}

static void reads_give_the_latest_write(void **state)
{
    const char *chosen = getenv("DISK_SEED");

    (void)state;
    if (chosen)
        run_seed(strtoull(chosen, NULL, 10));
    for (uint64_t seed = 1; !chosen && seed <= SEEDS; seed++)
        run_seed(seed);
}

static void a_full_buffer_holds_up_writes_but_not_reads(void **state)
{
    (void)state;
    begin(1, 512);
    for (uint32_t page = 0; page <= DISK_BUFFER_PAGES; page++)
        submit(page, true, page);
    run();
    assert_false(world.calls[DISK_BUFFER_PAGES - 1].pending);
    assert_true(world.calls[DISK_BUFFER_PAGES].pending);

    for (uint32_t i = 1; i <= 2 * DRIVE_DEPTH; i++)
        submit(i, false, PAGES - i);

    const struct call *buffered = submit(0, false, 7);

    run();
    assert_false(buffered->pending);
    assert_int_equal(world.flying_count, 2 * DRIVE_DEPTH);
    end();
}

static void it_is_failing_until_refused_writes_have_gone_through(void **state)
{
    (void)state;
    begin(1, 512);
    world.failure_percent = 100;
    submit(0, true, 0);
    for (uint64_t attempt = 1; attempt <= 20; attempt++) {
        uint64_t due = land_all();

        assert_int_equal(disk_state(world.disk), DISK_FAILING);
        assert_int_equal(disk_status(world.disk).write_errors, attempt);
        assert_in_range(due - world.now, 100 * MILLISECOND, SECOND);
        world.now = due;
    }
    assert_int_equal(disk_status(world.disk).error, -EIO);

    world.failure_percent = 0;
    land_all();
    assert_int_equal(disk_status(world.disk).buffered_pages, 0);
    assert_int_equal(disk_state(world.disk), DISK_FAILING); /* one success proves little */
    end();
}

static void one_stuck_write_stalls_it_while_reads_go_on(void **state)
{
    (void)state;
    begin(1, 512);
    submit(0, true, 0);
    assert_int_equal(run(), STALL_NS);
    for (; world.now < 2 * STALL_NS; world.now += STALL_NS / 4) {
        submit(0, false, 1);
        run();
        land(1);
        run();
        assert_int_equal(disk_state(world.disk),
                         world.now < STALL_NS ? DISK_WORKING : DISK_STALLED);
    }
    land_all();
    assert_int_equal(disk_state(world.disk), DISK_WORKING);
    end();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_give_the_latest_write),
        cmocka_unit_test(a_full_buffer_holds_up_writes_but_not_reads),
        cmocka_unit_test(it_is_failing_until_refused_writes_have_gone_through),
        cmocka_unit_test(one_stuck_write_stalls_it_while_reads_go_on),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
