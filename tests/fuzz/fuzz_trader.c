/* Any sequence of control messages to a trader. */
#include "tests/fuzz/stage.h"
#include "trader/trader.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct reader input = {.at = data, .left = size};
    struct stage stage;

    stage_init(&stage);

    struct trader *trader = trader_new(&stage.io);

    fuzz_check(trader);
    stage_attach(&stage, trader_core(trader));
    while (input.left > 0)
        stage_step(&stage, &input);
    stage.now += 2 * 3600 * SECOND; /* no advert may live this long */
    stage_run(&stage);
    fuzz_check(trader_advert_count(trader) == 0);
    trader_free(trader);
    stage_destroy(&stage);
    return 0;
}
