/* Datagrams, raw and signed, and control messages, to a lender that has granted a lease. */
#include "rpsrvd/admin/report.h"
#include "tests/fuzz/stage.h"

#include <stdlib.h>

static void send_datagram(struct stage *stage, const struct stage_loan *loan, struct reader *input)
{
    size_t size;
    uint8_t *bytes = stage_datagram(stage, input, loan->session, loan->lease, &size);

    stage->core->datagram(stage->core, &stage_path, bytes, size, stage->now);
    free(bytes);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    enum {
        DATAGRAM,
        CONTROL,
        RUN,
        REVOKE,
        STEPS
    };
    struct reader input = {.at = data, .left = size};
    struct stage stage;

    stage_init(&stage);

    struct stage_loan loan = stage_lend(&stage);

    while (input.left > 0) {
        unsigned step = read_u8(&input) % STEPS;

        if (step == DATAGRAM)
            send_datagram(&stage, &loan, &input);
        else if (step == CONTROL)
            stage_step(&stage, &input);
        else if (step == RUN)
            stage_run(&stage);
        else
            lender_revoke(loan.lender, &(struct revoke_order){.force = read_u8(&input) & 1},
                          stage.now);
    }
    stage_run(&stage);

    json_t *report = lender_report(loan.lender, stage.now);

    fuzz_check(report);
    json_decref(report);
    lender_free(loan.lender);
    stage_destroy(&stage);
    return 0;
}
