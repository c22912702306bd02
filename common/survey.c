#include "common/survey.h"

#include "common/shell.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define ANSWER_TIMEOUT_NS (5 * SECOND)

/* The core that fills a survey. A connection's `user` is its `struct survey_trader`. */
struct surveyor {
    struct core core;
    struct shell *shell;
    struct io *io;
    struct survey *survey;
    size_t lender_capacity;
    unsigned waiting;
    uint64_t deadline; /* NEVER until the traders' addresses are known */
};

static void on_traders(struct core *core, const struct trader_list *traders, uint64_t now)
{
    struct surveyor *surveyor = container_of(core, struct surveyor, core);

    if (surveyor->deadline != NEVER)
        return;
    surveyor->deadline = now + ANSWER_TIMEOUT_NS;
    surveyor->survey->trader_count = traders->count;
    for (unsigned i = 0; i < traders->count; i++) {
        struct survey_trader *trader = &surveyor->survey->traders[i];
        struct conn *conn = surveyor->io->connect(surveyor->io, &traders->at[i]);

        trader->addr = traders->at[i];
        trader->error = conn ? -ETIMEDOUT : -ENOMEM; /* until we learn better */
        if (conn) {
            conn->user = trader;
            surveyor->waiting++;
        }
    }
}

static void on_opened(struct core *core, struct conn *conn, uint64_t now)
{
    struct io *io = container_of(core, struct surveyor, core)->io;

    (void)now;
    io->send(io, conn, &(struct message){.type = MSG_LIST});
}

static void on_closed(struct core *core, struct conn *conn, int error, uint64_t now)
{
    struct survey_trader *trader = conn->user;

    (void)now;
    trader->error = error;
    container_of(core, struct surveyor, core)->waiting--;
}

static int add_lender(struct surveyor *surveyor, const struct message *advert)
{
    struct survey *survey = surveyor->survey;
    struct survey_lender *lender;

    if (survey->lender_count == surveyor->lender_capacity) {
        size_t capacity = 2 * surveyor->lender_capacity + 1;
        struct survey_lender *grown = reallocarray(survey->lenders, capacity, sizeof(*grown));

        if (!grown)
            return -ENOMEM;
        survey->lenders = grown;
        surveyor->lender_capacity = capacity;
    }
    lender = &survey->lenders[survey->lender_count++];
    *lender = (struct survey_lender){
        .addrs = advert->addrs,
        .incarnation = advert->incarnation,
        .advertised_bytes = advert->bytes,
        .leased_bytes = advert->leased_bytes,
        .age_ns = advert->age_ns,
    };
    name_copy(lender->name, advert->name);
    name_copy(lender->domain, advert->domain);
    return 0;
}

static void on_message(struct core *core, struct conn *conn, const struct message *message,
                       uint64_t now)
{
    struct surveyor *surveyor = container_of(core, struct surveyor, core);
    struct survey_trader *trader = conn->user;
    int error = 0;

    if (message->type == MSG_ADVERT) {
        error = add_lender(surveyor, message);
        trader->advert_count++;
    }
    if (error || message->type == MSG_END) {
        on_closed(core, conn, error, now);
        surveyor->io->close(surveyor->io, conn);
    }
}

static uint64_t on_run(struct core *core, uint64_t now)
{
    struct surveyor *surveyor = container_of(core, struct surveyor, core);

    if (surveyor->deadline != NEVER && (surveyor->waiting == 0 || now >= surveyor->deadline))
        shell_stop(surveyor->shell);
    return surveyor->deadline;
}

static int compare_u64(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

/* Puts the copies of one advert side by side, the freshest first. */
static int compare_lenders(const void *left, const void *right)
{
    const struct survey_lender *a = left, *b = right;
    int order = strverscmp(a->name, b->name);

    if (order == 0)
        order = compare_u64(a->incarnation, b->incarnation);
    return order != 0 ? order : compare_u64(a->age_ns, b->age_ns);
}

static void merge_lenders(struct survey *survey)
{
    size_t kept = 1;

    if (survey->lender_count == 0)
        return;
    qsort(survey->lenders, survey->lender_count, sizeof(*survey->lenders), compare_lenders);
    for (size_t i = 1; i < survey->lender_count; i++)
        if (survey->lenders[i].incarnation != survey->lenders[kept - 1].incarnation)
            survey->lenders[kept++] = survey->lenders[i];
    survey->lender_count = kept;
}

int survey_take(const struct key_ring *keys, const char *traders, struct survey *survey)
{
    struct surveyor surveyor = {
        .core = {.opened = on_opened,
                 .message = on_message,
                 .closed = on_closed,
                 .traders = on_traders,
                 .run = on_run},
        .survey = survey,
        .deadline = NEVER,
    };
    int error;

    *survey = (struct survey){0};
    error = shell_new(keys, &surveyor.shell);
    if (error)
        return error;
    surveyor.io = shell_io(surveyor.shell);
    error = shell_attach(surveyor.shell, &surveyor.core);
    if (!error)
        error = shell_find_traders(surveyor.shell, traders);
    if (!error)
        error = shell_run(surveyor.shell);
    shell_free(surveyor.shell);
    merge_lenders(survey);
    /* The resolver has said which names failed. */
    return !error && survey->trader_count == 0 ? -ENOENT : error;
}

void survey_free(struct survey *survey)
{
    free(survey->lenders);
    *survey = (struct survey){0};
}
