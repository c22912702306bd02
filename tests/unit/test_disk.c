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
    uint64_t bad_offset_bytes; /* of a sector that fails whatever touches it, or 0 */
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

static uint64_t end_of(const struct drive_io *io)
{
    while (io->next)
        io = io->next;
    return io->offset_bytes + io->size_bytes;
}

static bool touches(const struct drive_io *io, uint64_t offset_bytes)
{
    return io->offset_bytes <= offset_bytes && offset_bytes < end_of(io);
}

static void begin_part(const struct drive_io *io)
{
    size_t block_bytes = world.drive.block_bytes;

    assert_int_equal((io->offset_bytes | io->size_bytes | (uintptr_t)io->buffer) % block_bytes, 0);
    assert_in_range(io->offset_bytes, DISK_HEADER_BYTES,
                    disk_size_bytes(PAGES, block_bytes) - io->size_bytes);
    if (io->next)
        assert_int_equal(io->next->offset_bytes, io->offset_bytes + io->size_bytes);
    else if (io->write)
        assert_true(io->size_bytes <= sealed_bytes(io->buffer[0]) + block_bytes);
    if (io->write)
        memset(world.platter + io->offset_bytes, 0xee, io->size_bytes); /* torn until it lands */
}

static void on_submit(struct drive *drive, struct drive_io *io)
{
    unsigned alike = 0, parts = 0;

    (void)drive;
    for (size_t i = 0; i < world.flying_count; i++) {
        const struct drive_io *other = world.flying[i];

        alike += other->write == io->write;
        assert_false(io->write && other->write &&
                     (touches(io, other->offset_bytes) || touches(other, io->offset_bytes)));
    }
    assert_true(alike < DRIVE_DEPTH);
    for (const struct drive_io *part = io; part; part = part->next, parts++)
        begin_part(part);
    assert_true(parts <= DRIVE_PARTS);
    world.flying[world.flying_count++] = io;
}

static void land(size_t index)
{
    struct drive_io *io = world.flying[index];
    bool fails =
        rng_chance(&world.rng, world.failure_percent) || touches(io, world.bad_offset_bytes);

    world.flying[index] = world.flying[--world.flying_count];
    io->error = fails ? -EIO : 0;
    for (const struct drive_io *part = io; part && !fails; part = part->next) {
        if (io->write)
            memcpy(world.platter + part->offset_bytes, part->buffer, part->size_bytes);
        else
            memcpy(part->buffer, world.platter + part->offset_bytes, part->size_bytes);
    }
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

/* Submits `count` consecutive pages, a power of two of them, out of order. */
static void submit_group(bool write, uint32_t first, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++) {
        uint32_t page = first + (i * 37 + 5) % count;

        if (!world.calls[page % CALLS].pending)
            submit(page % CALLS, write, page);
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
        if (rng_chance(&world.rng, 2))
            submit_group(rng_chance(&world.rng, 50), rng_below(&world.rng, PAGES - 127), 128);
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
        submit(i, false, PAGES - 8 * i);

    const struct call *buffered = submit(0, false, 7);

    run();
    assert_false(buffered->pending);
    assert_int_equal(world.flying_count, DRIVE_DEPTH + DISK_BUFFER_PAGES / DRIVE_PARTS);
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

static void a_group_is_one_write_and_one_read(void **state)
{
    (void)state;
    begin(1, 512);
    submit_group(true, 100, DRIVE_PARTS);
    settle();
    submit_group(false, 100, DRIVE_PARTS);
    settle();
    assert_int_equal(disk_status(world.disk).writes, 1);
    assert_int_equal(disk_status(world.disk).reads, 1);
    end();
}

static void slices_merge_behind_the_first_and_delay_no_other_write(void **state)
{
    (void)state;
    begin(1, 4096);
    for (uint32_t page = 0; page < DRIVE_PARTS; page += 8) {
        submit_group(true, page, 8);
        run();
        assert_int_equal(world.flying_count, 1);
    }
    submit(0, true, 200);
    run();
    assert_int_equal(world.flying_count, 2);
    settle();
    assert_int_equal(disk_status(world.disk).writes, 3);
    end();
}

static void only_reads_pass_through_gaps(void **state)
{
    static const uint32_t pages[] = {13, 10, 15, 19};

    (void)state;
    begin(1, 512);
    for (size_t i = 0; i < 2 * ARRAY_LEN(pages); i++) {
        submit(i, i < ARRAY_LEN(pages), pages[i % ARRAY_LEN(pages)]);
        if ((i + 1) % ARRAY_LEN(pages) == 0)
            settle();
    }
    assert_int_equal(disk_status(world.disk).writes, 4);
    assert_int_equal(disk_status(world.disk).reads, 2);
    end();
}

static void a_bad_sector_fails_only_its_own_page(void **state)
{
    const uint32_t bad_page = 20;

    (void)state;
    begin(1, 512);
    submit_group(true, 0, DRIVE_PARTS);
    settle();
    world.bad_offset_bytes = disk_size_bytes(bad_page, 512);
    submit_group(false, 0, DRIVE_PARTS);
    land_all();
    for (uint32_t page = 0; page < DRIVE_PARTS; page++) {
        assert_false(world.calls[page].pending);
        assert_int_equal(world.calls[page].error, page == bad_page ? -EIO : 0);
    }
    submit_group(true, 0, DRIVE_PARTS);
    land_all();
    assert_int_equal(disk_status(world.disk).buffered_pages, 1);
    assert_true(disk_buffers(world.disk, bad_page));
    world.bad_offset_bytes = 0;
    end();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_give_the_latest_write),
        cmocka_unit_test(a_full_buffer_holds_up_writes_but_not_reads),
        cmocka_unit_test(it_is_failing_until_refused_writes_have_gone_through),
        cmocka_unit_test(one_stuck_write_stalls_it_while_reads_go_on),
        cmocka_unit_test(a_group_is_one_write_and_one_read),
        cmocka_unit_test(slices_merge_behind_the_first_and_delay_no_other_write),
        cmocka_unit_test(only_reads_pass_through_gaps),
        cmocka_unit_test(a_bad_sector_fails_only_its_own_page),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
