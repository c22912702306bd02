#include "common/survey.h"

#include "common/os/log.h"
#include "common/os/text.h"
#include "common/shell.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#define ANSWER_TIMEOUT_NS (5 * SECOND)

/* The core that fills a survey. A connection's `user` is its `struct survey_trader`. */
struct surveyor {
    struct core core;
    struct shell *shell;
    struct io *io;
    struct survey *survey;
    enum survey_scope scope;
    uint32_t cursors[TRADERS_MAX];
    unsigned waiting;
    uint64_t deadline;
};

/* A trader of the first release ignores the flag, and sends all its adverts as one last page. */
static void ask(struct surveyor *surveyor, struct conn *conn, uint32_t cursor)
{
    const struct survey_trader *trader = conn->user;
    struct message list = {.type = MSG_LIST,
                           .flags = surveyor->scope == SURVEY_MEMBERS ? FLAG_SURVEY : 0,
                           .cursor = cursor};

    surveyor->cursors[trader - surveyor->survey->traders] = cursor;
    surveyor->io->send(surveyor->io, conn, &list);
}

static void on_opened(struct core *core, struct conn *conn, uint64_t now)
{
    (void)now;
    ask(container_of(core, struct surveyor, core), conn, 0);
}

static void on_closed(struct core *core, struct conn *conn, int error, uint64_t now)
{
    struct survey_trader *trader = conn->user;

    (void)now;
    trader->error = error;
    container_of(core, struct surveyor, core)->waiting--;
}

static void finish(struct surveyor *surveyor, struct conn *conn, int error, uint64_t now)
{
    on_closed(&surveyor->core, conn, error, now);
    surveyor->io->close(surveyor->io, conn);
}

static void end_page(struct surveyor *surveyor, struct conn *conn, const struct message *end,
                     uint64_t now)
{
    struct survey_trader *trader = conn->user;

    memcpy(trader->release, end->release, sizeof(trader->release));
    trader->keys = end->keys;
    if (end->cursor > surveyor->cursors[trader - surveyor->survey->traders]) {
        surveyor->deadline = now + ANSWER_TIMEOUT_NS;
        ask(surveyor, conn, end->cursor);
    } else {
        finish(surveyor, conn, end->cursor == 0 ? 0 : -EPROTO, now);
    }
}

static void on_message(struct core *core, struct conn *conn, const struct message *message,
                       uint64_t now)
{
    struct surveyor *surveyor = container_of(core, struct surveyor, core);
    struct survey_trader *trader = conn->user;

    if (message->type == MSG_END) {
        end_page(surveyor, conn, message, now);
    } else if (message->type == MSG_ADVERT || message->type == MSG_CLIENT) {
        trader->advert_count += message->type == MSG_ADVERT && !(message->flags & FLAG_EXPIRED);
        if (roster_add(&surveyor->survey->roster, message) < 0)
            finish(surveyor, conn, -ENOMEM, now);
    }
}

static uint64_t on_run(struct core *core, uint64_t now)
{
    struct surveyor *surveyor = container_of(core, struct surveyor, core);

    if (surveyor->waiting == 0 || now >= surveyor->deadline)
        shell_stop(surveyor->shell);
    return surveyor->deadline;
}

static void call_traders(struct surveyor *surveyor)
{
    surveyor->deadline = shell_now() + ANSWER_TIMEOUT_NS;
    for (unsigned i = 0; i < surveyor->survey->trader_count; i++) {
        struct survey_trader *trader = &surveyor->survey->traders[i];

        if (!trader->resolves)
            continue;

        struct conn *conn = surveyor->io->connect(surveyor->io, &trader->addr);

        trader->error = conn ? -ETIMEDOUT : -ENOMEM; /* until we learn better */
        if (conn) {
            conn->user = trader;
            surveyor->waiting++;
        }
    }
}

/* `addr` is NULL for a name that does not resolve. Several names may lead to one trader. */
static void list_trader(struct survey *survey, unsigned source, const char *name,
                        const struct addr *addr)
{
    struct survey_trader trader = {.source = source, .resolves = addr != NULL, .error = -ENOENT};

    if (addr)
        trader.addr = *addr;
    snprintf(trader.name, sizeof(trader.name), "%s", name);
    text_make_plain(trader.name);
    for (unsigned i = 0; i < survey->trader_count; i++)
        if (strcmp(survey->traders[i].name, trader.name) == 0)
            return;
    if (survey->trader_count < TRADERS_MAX)
        survey->traders[survey->trader_count++] = trader;
}

static int list_traders(struct survey *survey, const char *traders)
{
    struct endpoint_list names;
    struct net_error problem;

    if (net_parse_traders(traders, &names, &problem) < 0) {
        log_error("traders: %s", problem.text);
        return -EINVAL;
    }
    for (unsigned i = 0; i < names.count; i++) {
        struct trader_list found;

        if (net_resolve_all(&names.at[i], &found, &problem) < 0)
            list_trader(survey, i, names.at[i].host, NULL);
        for (unsigned j = 0; j < found.count; j++)
            list_trader(survey, i, addr_format(&found.at[j]).text, &found.at[j]);
    }
    return 0;
}

/* A host with both kinds of address is one trader, so a name counts in the family that did best. */
static void drop_second_families(struct survey *survey)
{
    int v6_lead[TRADERS_MAX] = {0};
    bool has_v4[TRADERS_MAX] = {false};
    unsigned kept = 0;

    for (unsigned i = 0; i < survey->trader_count; i++) {
        const struct survey_trader *trader = &survey->traders[i];

        has_v4[trader->source] |= trader->addr.family == ADDR_V4;
        if (trader->error == 0)
            v6_lead[trader->source] += trader->addr.family == ADDR_V6 ? 1 : -1;
    }
    for (unsigned i = 0; i < survey->trader_count; i++) {
        const struct survey_trader *trader = &survey->traders[i];
        bool wants_v4 = has_v4[trader->source] && v6_lead[trader->source] <= 0;

        if (wants_v4 == (trader->addr.family == ADDR_V4))
            survey->traders[kept++] = *trader;
    }
    survey->trader_count = kept;
}

static int run_surveyor(struct surveyor *surveyor, const struct key_ring *keys)
{
    int error = shell_new(keys, &surveyor->shell);

    if (error)
        return error;
    surveyor->io = shell_io(surveyor->shell);
    error = shell_attach(surveyor->shell, &surveyor->core);
    if (!error) {
        call_traders(surveyor);
        error = shell_run(surveyor->shell);
    }
    shell_free(surveyor->shell);
    return error;
}

int survey_take(const struct key_ring *keys, const char *traders, enum survey_scope scope,
                struct survey *survey)
{
    struct surveyor surveyor = {
        .core = {.opened = on_opened, .message = on_message, .closed = on_closed, .run = on_run},
        .survey = survey,
        .scope = scope,
    };

    *survey = (struct survey){0};

    int error = list_traders(survey, traders);

    if (!error)
        error = run_surveyor(&surveyor, keys);
    if (error)
        return error;
    if (scope == SURVEY_MEMBERS)
        drop_second_families(survey);
    error = roster_settle(&survey->roster);
    if (error)
        log_error("cannot merge the traders' answers: %s", strerror(-error));
    return error;
}

void survey_free(struct survey *survey)
{
    roster_free(&survey->roster);
    survey->trader_count = 0;
}

const char *survey_fault(const struct survey_trader *trader)
{
    return trader->resolves ? conn_error_text(trader->error) : "its name does not resolve";
}
