/*
 * A link's replay window against a model that remembers every sequence. SEED=n runs another
 * random history.
 */
#include "proto/link.h"
#include "tests/sim/rng.h"

#include <inttypes.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>

enum {
    /* A fresh datagram is taken if it is at most this far behind the newest, */
    SURELY_TAKEN = RPP_REPLAY_WINDOW - 64,
    /* and dropped if it is at least this far. Between the two, either is right. */
    SURELY_DROPPED = RPP_REPLAY_WINDOW,
    SPAN = 1 << 20, /* of the sequences in one history */
};

static const struct session_keys keys = {"0123456789abcdef", "0123456789abcdef"};

/* The later histories pass the points where a narrower or a signed counter would wrap. */
static const uint64_t origins[] = {0, (UINT64_C(1) << 31) - 3000, (UINT64_C(1) << 32) - 3000,
                                   (UINT64_C(1) << 63) - 3000};

static struct {
    uint64_t origin, newest; /* the rest count from `origin` */
    bool taken[SPAN];
} model;

static struct link sender, receiver;
static bool accepted;

static void deliver(struct io *io, const struct path *path, const uint8_t *bytes, size_t size,
                    size_t segment)
{
    struct reader records;

    (void)io, (void)segment;
    accepted = link_accept(&receiver, path, bytes, size, &records);
}

static struct io io = {.transmit = deliver};
static struct batch batch = {.io = &io};

static void begin(uint64_t origin)
{
    memset(&model, 0, sizeof(model));
    model.origin = origin;
    assert_int_equal(link_open(&sender, &batch, &keys, 7, 7), 0);
    assert_int_equal(link_open(&receiver, &batch, &keys, 7, 7), 0);
}

static int close_links(void **state)
{
    (void)state;
    link_close(&sender);
    link_close(&receiver);
    return 0;
}

static bool is_accepted(uint64_t sequence)
{
    sender.sent_sequence = sequence - 1;
    link_put(&sender, &(struct record){.type = RECORD_PING});
    batch_flush(&batch);
    return accepted;
}

static void offer(uint64_t number)
{
    uint64_t behind = excess(model.newest, number);

    assert_in_range(number, 1, SPAN - 1);
    if (is_accepted(model.origin + number)) {
        if (model.taken[number] || behind >= SURELY_DROPPED)
            fail_msg("took %" PRIu64 ", which is a replay or too old at %" PRIu64 " behind",
                     model.origin + number, behind);
        model.taken[number] = true;
        model.newest = max_u64(model.newest, number);
    } else if (!model.taken[number] && behind <= SURELY_TAKEN) {
        fail_msg("dropped %" PRIu64 ", which is fresh and only %" PRIu64 " behind",
                 model.origin + number, behind);
    }
}

static void offer_all(uint64_t first, uint64_t last)
{
    for (uint64_t number = first; number <= last; number++)
        offer(number);
}

static void the_edge_holds_wherever_the_newest_is_in_its_word(void **state)
{
    (void)state;
    for (uint64_t newest = 4096; newest < 4096 + 64; newest++) {
        begin(0);
        offer(newest);
        for (int round = 0; round < 2; round++)
            offer_all(newest - SURELY_DROPPED - 130, newest - SURELY_TAKEN + 130);
    }
}

/* A full window leaves a mark in every bit, and so shows each word that a jump fails to clear. */
static void a_jump_forgets_only_what_leaves_the_window(void **state)
{
    static const uint64_t jumps[] = {1, 64, 65, 128, 1920, 1984, 2047, 2048, 2049, 2112, 4096};

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(jumps); i++) {
        begin(0);
        offer_all(1, 2111);
        offer(2111 + jumps[i]);
        offer_all(1, 2111 + jumps[i]);
    }
}

static void a_sequence_is_not_taken_for_one_a_power_of_two_away(void **state)
{
    (void)state;
    for (unsigned bit = 12; bit < 64; bit++) {
        uint64_t far = UINT64_C(1) << bit;

        begin(0);
        assert_true(is_accepted(5));
        assert_true(is_accepted(far + 5));
        assert_false(is_accepted(4));
        assert_true(is_accepted(far + 4));
    }
}

static uint64_t draw_number(struct rng *rng)
{
    if (rng_chance(rng, 1))
        return model.newest + rng_range(rng, 1, RPP_REPLAY_WINDOW + 200);
    if (rng_chance(rng, 30))
        return model.newest + rng_range(rng, 1, 8);
    return max_u64(1, excess(model.newest, rng_below(rng, RPP_REPLAY_WINDOW + 200)));
}

static void random_histories_agree_with_the_model(void **state)
{
    const char *chosen = getenv("SEED");
    struct rng rng = {chosen ? strtoull(chosen, NULL, 10) : 1};

    (void)state;
    print_message("SEED=%" PRIu64 "\n", rng.state);
    for (size_t i = 0; i < ARRAY_LEN(origins); i++) {
        begin(origins[i]);
        for (int step = 0; step < 20000; step++)
            offer(draw_number(&rng));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_edge_holds_wherever_the_newest_is_in_its_word),
        cmocka_unit_test(a_jump_forgets_only_what_leaves_the_window),
        cmocka_unit_test(a_sequence_is_not_taken_for_one_a_power_of_two_away),
        cmocka_unit_test(random_histories_agree_with_the_model),
    };

    return cmocka_run_group_tests(tests, NULL, close_links);
}
