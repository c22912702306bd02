#include "governor/claims/claims.h"

#include "common/os/log.h"
#include "governor/host/cgroup_file.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct holding {
    struct list link;
    struct claim claim;
    uint64_t wanted; /* 0 if it is to be released */
    bool is_journalled;
    bool is_identified; /* `claim.unit` is known */
    bool is_told;       /* systemd has `claim.written` */
};

static struct holding *holding_at(struct list *link)
{
    return container_of(link, struct holding, link);
}

static struct holding *find(const struct claims *claims, const char *folder, enum knob knob)
{
    list_for_each (at, &claims->held)
        if (holding_at(at)->claim.knob == knob && strcmp(holding_at(at)->claim.folder, folder) == 0)
            return holding_at(at);
    return NULL;
}

static struct holding *add(struct claims *claims, const struct claim *claim)
{
    struct holding *holding = calloc(1, sizeof(*holding));

    if (holding) {
        holding->claim = *claim;
        list_append(&claims->held, &holding->link);
    }
    return holding;
}

static void drop(struct holding *holding)
{
    list_remove(&holding->link);
    free(holding);
}

static bool is_gone(int error)
{
    return error == -ENOENT || error == -ENODEV;
}

static int explain(const struct claim *claim, int error, const char *verb, struct problem *problem)
{
    return problem_set(problem, error, "cannot %s %s/%s: %s", verb, claim->folder,
                       knob_file(claim->knob), strerror(-error));
}

static int write_knob(struct claims *claims, const struct claim *claim, uint64_t value)
{
    log_debug("setting %s/%s to %" PRIu64, claim->folder, knob_file(claim->knob), value);
    claims->changes++;
    return cgroup_file_write(claim->folder, knob_file(claim->knob), value);
}

/* The kernel then shows a weight of its own, takes no other, and resets it afterwards. */
static bool is_overridden(const struct claim *claim)
{
    uint64_t is_idle = 0;

    if (claim->knob == KNOB_WEIGHT)
        cgroup_file_read(claim->folder, "cpu.idle", &is_idle);
    return is_idle;
}

static int restore(struct claims *claims, const struct journal *journal, const struct claim *claim,
                   struct problem *problem)
{
    uint64_t value;
    int error = cgroup_file_read(claim->folder, knob_file(claim->knob), &value);

    if (!error && value != claim->original && claim_explains(claim, value) && !is_overridden(claim))
        error = write_knob(claims, claim, claim->original);
    if (error && !is_gone(error))
        return explain(claim, error, "restore", problem);
    if (claim->unit[0] && (error = units_release(&claims->units, claim, problem)) < 0)
        return error;
    error = journal_erase(journal, claim);
    return error ? explain(claim, error, "erase the record of", problem) : 0;
}

static int release(struct claims *claims, struct holding *holding, struct problem *problem)
{
    int error =
        holding->is_journalled ? restore(claims, &claims->journal, &holding->claim, problem) : 0;

    if (!error)
        drop(holding);
    return error;
}

/* The file holds `value`, and is to hold `target`. */
static int change(struct claims *claims, struct holding *holding, uint64_t value, uint64_t target,
                  struct problem *problem)
{
    struct claim next = holding->claim;

    next.previous = value;
    next.written = target;

    int error = journal_save(&claims->journal, &next);

    if (error)
        return explain(&next, error, "record in " JOURNALS_FOLDER " a change of", problem);
    holding->claim = next;
    holding->is_journalled = true;
    holding->is_told = false;
    error = write_knob(claims, &next, target);
    return error && !is_gone(error) ? explain(&next, error, "write", problem) : 0;
}

/* The file is written first, since systemd may itself be waiting for memory. */
static int tell_systemd(struct claims *claims, struct holding *holding, struct problem *problem)
{
    struct claim *claim = &holding->claim;
    int error;

    if (!holding->is_identified) {
        error =
            units_identify(&claims->units, claim, claim->folder + claims->mount_length, problem);
        if (error)
            return error;
        if (claim->unit[0] && (error = journal_save(&claims->journal, claim)) < 0)
            return explain(claim, error, "record the unit of", problem);
        holding->is_identified = true;
    }
    error = claim->unit[0] ? units_hold(&claims->units, claim, problem) : 0;
    holding->is_told = !error;
    if (holding->is_told)
        claim->previous = claim->written;
    return error;
}

static int hold(struct claims *claims, struct holding *holding, struct problem *problem)
{
    struct claim *claim = &holding->claim;
    uint64_t value;
    int error = cgroup_file_read(claim->folder, knob_file(claim->knob), &value);

    if (error)
        return is_gone(error) ? 0 : explain(claim, error, "read", problem);
    if (!holding->is_journalled || !claim_explains(claim, value))
        claim->original = value;

    uint64_t target = claim->knob == KNOB_LOW ? max_u64(holding->wanted, claim->original)
                                              : min_u64(holding->wanted, claim->original);

    if (target == claim->original)
        return release(claims, holding, problem);
    /* Only two values are known to be ours, so systemd must not fall further behind. */
    if (value == claim->written && holding->is_identified && !holding->is_told &&
        (error = tell_systemd(claims, holding, problem)) < 0)
        return error;
    if (value != target && (error = change(claims, holding, value, target, problem)) < 0)
        return error;
    return holding->is_told ? 0 : tell_systemd(claims, holding, problem);
}

int claims_apply(struct claims *claims, struct problem *problem)
{
    int last_error = 0;

    list_for_each (at, &claims->held) {
        struct holding *holding = holding_at(at);
        int error = holding->wanted > 0 ? hold(claims, holding, problem)
                                        : release(claims, holding, problem);

        last_error = error ? error : last_error;
    }
    return last_error;
}

bool claims_are_pending(const struct claims *claims)
{
    return !list_empty(&claims->held);
}

void claims_want_none(struct claims *claims)
{
    list_for_each (at, &claims->held)
        holding_at(at)->wanted = 0;
}

int claims_want(struct claims *claims, const char *folder, enum knob knob, uint64_t value)
{
    struct holding *holding = find(claims, folder, knob);

    if (!holding) {
        struct claim claim = {.knob = knob};

        snprintf(claim.folder, sizeof(claim.folder), "%s", folder);
        holding = add(claims, &claim);
    }
    if (!holding)
        return -ENOMEM;
    holding->wanted = value;
    return 0;
}

uint64_t claims_original(const struct claims *claims, const char *folder, enum knob knob,
                         uint64_t value)
{
    const struct holding *holding = find(claims, folder, knob);

    if (holding && holding->is_journalled && claim_explains(&holding->claim, value))
        return holding->claim.original;
    return value;
}

void claims_init(struct claims *claims, size_t mount_length)
{
    *claims = (struct claims){.journal = {.fd = -1}, .mount_length = mount_length};
    list_init(&claims->held);
}

static int inherit(const struct journal *journal, const struct claim *claim, void *claims)
{
    struct holding *holding = add(claims, claim);

    (void)journal;
    if (!holding)
        return -ENOMEM;
    holding->is_journalled = true;
    log_info("undoing %s/%s, which an earlier governor left", claim->folder,
             knob_file(claim->knob));
    return 0;
}

int claims_open(struct claims *claims, const char *journals, const char *group,
                struct problem *problem)
{
    int error = journal_open(&claims->journal, journals, group);

    if (error == -EWOULDBLOCK)
        return problem_set(problem, error, "another rpgovernor governs %s; stop that one first",
                           group);
    if (!error)
        error = journal_read(&claims->journal, inherit, claims);
    if (error)
        return problem_set(problem, error,
                           "cannot keep a record of changes in %s (%s); run as root", journals,
                           strerror(-error));
    return 0;
}

int claims_close(struct claims *claims, struct problem *problem)
{
    claims_want_none(claims);

    int error = claims_apply(claims, problem);

    // NOLINTNEXTLINE(clang-analyzer-unix.Malloc): what is freed has left the list
    list_for_each (at, &claims->held)
        drop(holding_at(at));
    journal_close(&claims->journal);
    units_close(&claims->units);
    return error;
}

struct undoing {
    struct claims claims;
    struct problem *problem;
};

static int undo(const struct journal *journal, const struct claim *claim, void *user)
{
    struct undoing *undoing = user;

    log_info("undoing %s/%s, which an earlier governor left", claim->folder,
             knob_file(claim->knob));
    return restore(&undoing->claims, journal, claim, undoing->problem);
}

int claims_undo_orphans(const char *journals, struct problem *problem)
{
    struct undoing undoing = {.problem = problem};

    problem->text[0] = '\0';
    claims_init(&undoing.claims, 0);

    int error = journal_read_orphans(journals, undo, &undoing);

    units_close(&undoing.claims.units);
    if (error && !problem->text[0])
        problem_set(problem, error, "cannot read the records in %s (%s); run as root", journals,
                    strerror(-error));
    return error;
}
