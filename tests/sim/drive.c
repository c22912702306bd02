#include "tests/sim/drive.h"

#include "tests/sim/heap.h"
#include "tests/sim/internal.h"
#include "tests/sim/workload.h"

#include <errno.h>
#include <stdlib.h>

#define STALL_POLL (100 * MILLISECOND)

/* An I/O takes effect at one moment, and completes at a later one. */
struct transfer {
    struct event event;
    struct sim_drive *drive;
    struct drive_io *io;
    unsigned boot;
    bool applied;
};

static int apply_write(struct sim_drive *drive, const struct drive_io *io)
{
    struct rng *rng = &drive->node->sim->rng;
    size_t block_bytes = drive->drive.block_bytes;
    bool fails = rng_chance(rng, drive->faults.write_error_percent);

    if (drive->faults.full)
        return -ENOSPC;
    for (size_t at = 0; at < io->size_bytes; at += block_bytes) {
        struct block *block = &drive->blocks[(io->offset_bytes + at) / block_bytes];

        block->writes++;
        if (fails && rng_chance(rng, 50))
            continue;
        memcpy(drive->bytes + io->offset_bytes + at, io->buffer + at, block_bytes);
        block->state = BLOCK_SOUND;
    }
    return fails ? -EIO : 0;
}

static int apply_read(struct sim_drive *drive, const struct drive_io *io)
{
    size_t block_bytes = drive->drive.block_bytes;
    struct block *blocks = drive->blocks + io->offset_bytes / block_bytes;

    if (rng_chance(&drive->node->sim->rng, drive->faults.read_error_percent))
        blocks[0].state = BLOCK_UNREADABLE;
    for (size_t at = 0; at < io->size_bytes; at += block_bytes) {
        if (blocks[at / block_bytes].state == BLOCK_UNREADABLE)
            return -EIO;
        if (blocks[at / block_bytes].state == BLOCK_ROTTEN)
            rng_fill(&drive->node->sim->rng, io->buffer + at, block_bytes);
        else
            memcpy(io->buffer + at, drive->bytes + io->offset_bytes + at, block_bytes);
    }
    return 0;
}

/* A failure of any part fails the whole, and leaves the other parts done. */
static int apply(struct sim_drive *drive, const struct drive_io *io)
{
    int error = 0;

    for (const struct drive_io *part = io; part; part = part->next) {
        int result = io->write ? apply_write(drive, part) : apply_read(drive, part);

        error = error ? error : result;
    }
    return error;
}

static unsigned count_parts(const struct drive_io *io)
{
    unsigned count = 1;

    while ((io = io->next))
        count++;
    return count;
}

static void schedule_stage(struct transfer *transfer)
{
    const struct sim_drive *drive = transfer->drive;
    struct sim *sim = drive->node->sim;
    uint64_t time_ns = drive->latency_ns + rng_range(&sim->rng, 0, drive->faults.jitter_ns);

    sim_schedule(sim, &transfer->event, sim->now + time_ns / 2);
}

static void advance(struct sim *sim, struct event *event)
{
    struct transfer *transfer = container_of(event, struct transfer, event);
    struct sim_drive *drive = transfer->drive;
    struct drive_io *io = transfer->io;

    if (transfer->boot != drive->boot) {
        free(transfer);
    } else if (drive->faults.stalled || drive->node->state == NODE_FROZEN) {
        sim_schedule(sim, event, sim->now + STALL_POLL);
    } else if (!transfer->applied) {
        io->error = apply(drive, io);
        transfer->applied = true;
        drive->applied++;
        schedule_stage(transfer);
    } else {
        free(transfer);
        *(io->write ? &drive->writes : &drive->reads) += count_parts(io);
        sim_trace(sim, &io->offset_bytes, sizeof(io->offset_bytes));
        IN_CORE(io->done(io));
        node_wake(drive->node);
    }
}

static void check_part(const struct sim_drive *drive, const struct drive_io *io)
{
    const struct sim *sim = drive->node->sim;
    uint64_t low_bits = io->offset_bytes | io->size_bytes | (uintptr_t)io->buffer;

    sim_check(sim, low_bits % drive->drive.block_bytes == 0);
    sim_check(sim, io->size_bytes > 0 && io->offset_bytes >= DISK_HEADER_BYTES);
    sim_check(sim, io->offset_bytes + io->size_bytes <= drive->size_bytes);
    sim_check(sim, !io->write || !memmem(io->buffer, io->size_bytes, WORKLOAD_MARKER,
                                         strlen(WORKLOAD_MARKER)));
    sim_check(sim, !io->next || io->next->offset_bytes == io->offset_bytes + io->size_bytes);
}

static void begin(struct sim_drive *drive, struct drive_io *io)
{
    struct transfer *transfer = sim_alloc(sizeof(*transfer));

    for (const struct drive_io *part = io; part; part = part->next)
        check_part(drive, part);
    *transfer = (struct transfer){{.fire = advance}, drive, io, drive->boot, false};
    schedule_stage(transfer);
}

static void submit(struct drive *drive, struct drive_io *io)
{
    struct sim_drive *own = container_of(drive, struct sim_drive, drive);

    if (!own->node->muted)
        OFF_CORE(begin(own, io));
}

struct sim_drive *drive_add(struct node *client)
{
    struct sim_drive *drive = sim_alloc(sizeof(*drive));
    uint32_t pages = (uint32_t)(client->client_config.size_bytes / PAGE_BYTES);
    size_t block_bytes = rng_chance(&client->sim->rng, 50) ? 512 : 4096;

    drive->drive = (struct drive){block_bytes, submit};
    drive->node = client;
    drive->latency_ns = 200 * MICROSECOND;
    drive->size_bytes = disk_size_bytes(pages, block_bytes);
    drive->bytes = sim_alloc(drive->size_bytes);
    drive->blocks = sim_alloc(drive->size_bytes / block_bytes * sizeof(*drive->blocks));
    client->drive = drive;
    return drive;
}

void drive_free(struct sim_drive *drive)
{
    if (!drive)
        return;
    free(drive->bytes);
    free(drive->blocks);
    free(drive);
}

void drive_rot(struct sim_drive *drive)
{
    uint64_t at = rng_range(&drive->node->sim->rng, DISK_HEADER_BYTES, drive->size_bytes - 1);
    size_t block = at / drive->drive.block_bytes;

    sim_say(drive->node, 1, "* block %zu of its drive rots", block);
    drive->blocks[block].state = BLOCK_ROTTEN;
}

unsigned drive_writes_at(const struct sim_drive *drive, uint64_t offset_bytes)
{
    return drive->blocks[offset_bytes / drive->drive.block_bytes].writes;
}

bool drive_is_sound(const struct sim_drive *drive, uint64_t offset_bytes, size_t size_bytes)
{
    size_t block_bytes = drive->drive.block_bytes;

    for (uint64_t at = offset_bytes / block_bytes; at * block_bytes < offset_bytes + size_bytes;
         at++)
        if (drive->blocks[at].state != BLOCK_SOUND)
            return false;
    return true;
}
