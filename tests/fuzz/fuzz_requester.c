/* Datagrams, raw and signed, to a requester that has requests in flight. */
#include "proto/requester.h"
#include "tests/fuzz/stage.h"

#include <stdlib.h>

enum {
    SESSION = 1,
    REQUESTS = 8,
};

static void on_done(struct request *request, enum rpp_status status, uint64_t now)
{
    (void)now;
    fuzz_check(!request->requester && request->sealed);
    if (request->type == RECORD_READ && status == RPP_OK)
        fuzz_check(request->units >= 1 && request->units <= PAGE_UNITS);
    free(request->sealed); /* so that AddressSanitizer sees a late fragment land in it */
    request->sealed = NULL;
}

static void cancel(struct request *request)
{
    request_cancel(request);
    free(request->sealed);
    request->sealed = NULL;
}

static void submit(struct requester *requester, struct request *request, struct reader *input)
{
    static const uint8_t types[] = {RECORD_READ, RECORD_WRITE, RECORD_DISCARD};
    uint8_t type = types[read_u8(input) % ARRAY_LEN(types)];
    uint8_t shape = read_u8(input);

    cancel(request);
    *request = (struct request){
        .type = type,
        .flags = shape >= 128 ? RECORD_BULK : 0,
        .units = type == RECORD_WRITE ? 1 + shape % PAGE_UNITS : 0,
        .done = on_done,
    };
    request->sealed = calloc(1, sealed_bytes(type == RECORD_READ ? PAGE_UNITS : request->units));
    fuzz_check(request->sealed);
    requester_submit(requester, request);
}

static void receive(struct stage *stage, struct requester *requester, struct reader *input)
{
    size_t size;
    uint8_t *bytes = stage_datagram(stage, input, SESSION, 0, &size);

    if (requester_receive(requester, bytes, size, stage->now))
        fuzz_check(!requester_receive(requester, bytes, size, stage->now));
    free(bytes);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    enum {
        DATAGRAM,
        SUBMIT,
        CANCEL,
        WAIT,
        STEPS
    };
    static struct batch batch;
    struct reader input = {.at = data, .left = size};
    struct conn conn = {.peer = stage_path.peer, .local = stage_path.local};
    struct request requests[REQUESTS] = {0};
    struct requester requester;
    struct stage stage;

    stage_init(&stage);
    batch.io = &stage.io;
    requester_init(&requester, SECOND);
    fuzz_check(requester_open(&requester, &batch, &conn, SESSION, SESSION) == 0);
    while (input.left > 0) {
        uint8_t choice = read_u8(&input);
        struct request *request = &requests[choice / STEPS % REQUESTS];

        if (choice % STEPS == DATAGRAM)
            receive(&stage, &requester, &input);
        else if (choice % STEPS == SUBMIT)
            submit(&requester, request, &input);
        else if (choice % STEPS == CANCEL)
            cancel(request);
        else
            stage.now += input_delay_ns(&input);
        requester_run(&requester, stage.now);
        batch_flush(&batch);
    }
    for (unsigned i = 0; i < REQUESTS; i++)
        cancel(&requests[i]);
    fuzz_check(requester.free_count == RPP_SLOTS);
    requester_close(&requester);
    batch.io = NULL;
    stage_destroy(&stage);
    return 0;
}
