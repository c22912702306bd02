/*
 * The layout that one release hands to the next. If a test here fails, either undo the change, or
 * raise CLIENT_STATE_VERSION and record the new layout.
 */
#include "cache/saved.h"
#include "rpclient/core/client.h"
#include "rpclient/core/paging/paging.h"
#include "rpclient/disk/frame.h"

#include <setjmp.h>
#include <stdarg.h>
#include <sys/mman.h>

#include <cmocka.h>

#define AT(type, field) offsetof(struct type, field)

static void the_version_is_that_of_this_file(void **state)
{
    (void)state;
    assert_int_equal(CLIENT_STATE_VERSION, 1);
}

static void fields_stay_where_they_are(void **state)
{
    /* clang-format off */
    static const uint64_t layout[] = {
        sizeof(struct saved_head), AT(saved_head, generation), AT(saved_head, counters),
        AT(saved_head, cache), AT(saved_head, client), AT(saved_head, run),
        AT(saved_head, keyring), AT(saved_head, lenders),

        AT(saved_client, state_bytes), AT(saved_client, size_bytes),
        AT(saved_client, stretch_bytes), AT(saved_client, seed), AT(saved_client, started_ns),
        AT(saved_client, version), AT(saved_client, mode), AT(saved_client, serving),
        AT(saved_client, health), AT(saved_client, cause),

        AT(saved_run, incarnation), AT(saved_run, branch), AT(saved_run, rollbacks),
        AT(saved_run, slice_ns), AT(saved_run, period_ns), AT(saved_run, no_spare),
        AT(saved_run, key_is_doubtful), AT(saved_run, overtaken),

        AT(saved_keyring, last_version), AT(saved_keyring, keys), AT(saved_keyring, roots),
        AT(saved_keys, roots_sum), AT(saved_keys, root_count), AT(saved_keys, last_epoch),
        sizeof(struct saved_root), AT(saved_root, key), KEYRING_EPOCH_BITS,

        AT(saved_lender, incarnation), AT(saved_lender, seat), AT(saved_lender, branch),
        AT(saved_lender, sequence), AT(saved_lender, name), AT(saved_lender, domain),
        AT(saved_lender, addr), AT(saved_lender, addrs), AT(saved_lender, addr_count),
        AT(saved_lender, claiming), AT(saved_lender, live), AT(saved_addr, port),
        AT(saved_addr, family),

        sizeof(stretch_checkpoint), sizeof(struct saved_holder), AT(saved_holder, lease),
        AT(saved_holder, lender), AT(saved_holder, mirror), AT(saved_stretch, on_disk),
        AT(saved_stretch, damaged), AT(saved_stretch, unsettled), AT(saved_stretch, unswept),
        AT(saved_stretch, unverified), AT(saved_stretch, foreign), sizeof(struct saved_summary),
        AT(saved_summary, pages),

        AT(paging_stats, reads), AT(paging_stats, writes), AT(paging_stats, discards),
        AT(paging_stats, read_errors), AT(paging_stats, write_errors), AT(paging_stats, bad_pages),
        AT(paging_stats, hedged_reads), AT(paging_stats, sealed_pages),
        AT(paging_stats, sealed_bytes), AT(paging_stats, rejected_datagrams),

        sizeof(struct saved_cache), AT(saved_cache, settings), AT(saved_settings, extent),
        AT(saved_settings, policy), AT(saved_settings, prefetch), IO_TABLE_BYTES, SEGMENT_BYTES,
        AT(segment, blocks), AT(segment, sealed), sizeof(struct block), AT(block, next),
        AT(block, data), sizeof(struct entry), AT(entry, seal), AT(entry, page), AT(entry, size),

        DISK_BUFFER_PAGES, DISK_HEADER_BYTES, LENGTH_BYTES,

        MODE_REMOTE, MODE_REMOTE_MIRROR, MODE_LOCAL_MIRROR, MODE_LOCAL, HEALTH_DEGRADED,
        HEALTH_FAILED, POLICY_LRU, POLICY_MRU, POLICY_FIFO, POLICY_CLEAN_FIRST, POLICY_WEIGHTED,
    };
    /* clang-format on */

    (void)state;
    assert_int_equal(checksum(layout, sizeof(layout), 0), UINT64_C(0x6262bd197a0fc604));
}

static void count_out(struct io *io, void *bytes, size_t size)
{
    (void)io;
    for (size_t i = 0; i < size; i++)
        ((uint8_t *)bytes)[i] = (uint8_t)(i + 1);
}

static void drop_io(struct drive *drive, struct drive_io *io)
{
    (void)drive, (void)io;
}

static void ignore_done(struct page_io *io, int error)
{
    (void)io, (void)error;
}

static void write_page(struct layer *layer, struct page_io *io, uint32_t page)
{
    static uint8_t data[PAGE_BYTES];
    uint64_t noise = 1;

    /* It does not compress, so no version of lz4 packs it differently. */
    for (size_t i = 0; i < PAGE_BYTES; i++)
        data[i] = (uint8_t)(noise = checksum(&noise, sizeof(noise), 0));
    *io = (struct page_io){.op = PAGE_WRITE, .page = page, .data = data, .done = ignore_done};
    layer->submit(layer, io);
}

/* One page is in the disk's buffer and one in the cache. This covers the sums and the labels. */
static void a_known_history_leaves_known_bytes(void **state)
{
    struct drive drive = {512, drop_io};
    struct io io = {.random = count_out};
    struct client_config config = {.mode = MODE_LOCAL,
                                   .size_bytes = MIB,
                                   .stretch_bytes = 512 * KIB,
                                   .dead_after_ns = SECOND,
                                   .write_timeout_ns = SECOND,
                                   .disk = disk_new(&drive, MIB / PAGE_BYTES, SECOND)};
    size_t size = client_state_bytes(&config);
    struct page_io writes[2];

    (void)state;
    config.state = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    struct client *client = client_new(&config, &io, SECOND);
    struct core *core = client_core(client);

    core->run(core, SECOND);
    write_page(client_layer(client), &writes[0], 200);
    core->run(core, SECOND);
    assert_int_equal(cache_prepare(client_cache(client), CACHE_MIN_BYTES, false), 0);
    cache_resize(client_cache(client));
    write_page(client_layer(client), &writes[1], 3);
    core->run(core, SECOND);
    assert_int_equal(disk_status(config.disk).buffered_pages, 1);
    assert_int_equal(cache_status(client_cache(client)).dirty_pages, 1);
    assert_int_equal(checksum(config.state, size, 0), UINT64_C(0xeb42345e57facd6c));
    client_free(client);
    disk_free(config.disk);
    munmap(config.state, size);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_version_is_that_of_this_file),
        cmocka_unit_test(fields_stay_where_they_are),
        cmocka_unit_test(a_known_history_leaves_known_bytes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
