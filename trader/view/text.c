#include "base/units.h"
#include "common/os/identity.h"
#include "trader/view/concern.h"
#include "trader/view/present.h"

#include <stdarg.h>
#include <string.h>

enum {
    COLUMNS = 80,
    ROWS_MAX = 50,    /* of a table, unless all are asked for */
    CONCERNS_MAX = 5, /* of one kind, likewise */
    LABEL_WIDTH = 12, /* of a line of totals, with its indent */
    NAME_WIDTH_MAX = 20,
    DOMAIN_WIDTH_MAX = 12,
    VERSION_WIDTH = 8,
    BYTES_WIDTH = 8,
    BOOT_ID_SHOWN = 8,
    DETAIL_INDENT = 4,
};

/* A piece of a line, which is cut short if need be. */
struct words {
    char text[LOOKUP_EXCLUDE_MAX * (NAME_BYTES + 16)];
    size_t length;
};

static void add(struct words *words, const char *format, ...) PRINTF_LIKE(2, 3);

static void add(struct words *words, const char *format, ...)
{
    size_t room = sizeof(words->text) - words->length;
    va_list args;

    va_start(args, format);
    int length = vsnprintf(words->text + words->length, room, format, args);

    va_end(args);
    words->length += min_u64((size_t)length, room - 1);
}

/* Puts `lead` and then `text`, which goes on under its own start. It breaks at spaces if it can. */
static void put_wrapped(FILE *out, const char *lead, size_t indent, const char *text)
{
    size_t room = COLUMNS - indent;

    for (; strlen(text) > room; lead = "") {
        const char *space = memrchr(text, ' ', room + 1);
        size_t length = space ? (size_t)(space - text) : room;

        fprintf(out, "%-*s%.*s\n", (int)indent, lead, (int)length, text);
        text += length + (space != NULL);
    }
    fprintf(out, "%-*s%s\n", (int)indent, lead, text);
}

static const char *plural(size_t count)
{
    return count == 1 ? "" : "s";
}

/* The summary */

static void put_states(FILE *out, const char *label, const size_t counts[MEMBER_STATES])
{
    static const enum member_state order[] = {
        MEMBER_LENDING,  MEMBER_PAUSED, MEMBER_DRAINING, MEMBER_HEALTHY,
        MEMBER_DEGRADED, MEMBER_FAILED, MEMBER_VANISHED, MEMBER_UNKNOWN,
    };
    struct words line = {0};

    for (size_t i = 0; i < ARRAY_LEN(order); i++)
        if (counts[order[i]] > 0)
            add(&line, "%s%zu %s", line.length ? ", " : "", counts[order[i]],
                roster_state_name(order[i]));
    put_wrapped(out, label, LABEL_WIDTH, line.length ? line.text : "none");
}

static void put_groups(FILE *out, const char *label, const struct groups *groups)
{
    for (size_t i = 0; i < groups->count; i++) {
        const struct sample *daemons = &groups->at[i].daemons;
        struct words line = {0};

        add(&line, "%s on %zu daemon%s", groups->at[i].label, daemons->count,
            plural(daemons->count));
        if (groups->count > 1)
            add(&line, ": %s", sample_format(daemons).text);
        put_wrapped(out, i == 0 ? label : "", LABEL_WIDTH, line.text);
    }
}

static void put_summary(FILE *out, const struct view *view)
{
    const struct view_totals *totals = &view->totals;

    fprintf(out, "cluster: %s\n", view_health_name(view->health));
    fprintf(out, "%-*s%u of %u up\n", LABEL_WIDTH, "  traders:", totals->traders_up,
            view->survey->trader_count);
    put_states(out, "  lenders:", totals->lenders);
    put_states(out, "  clients:", totals->clients);
    fprintf(out, "%-*s%s offered, %s leased, %s stored\n", LABEL_WIDTH,
            "  memory:", size_format(totals->advertised_bytes).text,
            size_format(totals->leased_bytes).text, size_format(totals->stored_bytes).text);
    fprintf(out, "%-*s%s used of %s\n", LABEL_WIDTH,
            "  swap:", size_format(totals->used_bytes).text, size_format(totals->size_bytes).text);
    put_groups(out, "  versions:", &view->versions);
    put_groups(out, "  keys:", &view->keys);
}

/* `concerns` are all of one kind. */
static void put_kind(FILE *out, const struct concern *concerns, size_t count, bool all)
{
    static const char *const leads[CLUSTER_HEALTHS] = {"  -", "  !", "  !"};
    const char *lead = leads[concern_health(concerns->kind)];
    struct sample rest = {0};
    struct words line = {0};

    for (size_t i = 0; i < count; i++) {
        if (all || i < CONCERNS_MAX || count == CONCERNS_MAX + 1)
            put_wrapped(out, lead, DETAIL_INDENT, concerns[i].text);
        else
            sample_add(&rest, concerns[i].name);
    }
    if (rest.count == 0)
        return;
    add(&line, "likewise %s", sample_format(&rest).text);
    put_wrapped(out, lead, DETAIL_INDENT, line.text);
}

static void put_concerns(FILE *out, const struct view *view, bool all)
{
    if (view->concern_count > 0)
        fputs("\nattention:\n", out);
    for (size_t i = 0, count; i < view->concern_count; i += count) {
        count = view->concerns_of_kind[view->concerns[i].kind];
        put_kind(out, &view->concerns[i], count, all);
    }
}

/* The tables */

static int widen(int width, const char *text, int most)
{
    return (int)max_u64((uint64_t)width, min_u64(strlen(text), (uint64_t)most));
}

static void put_traders(FILE *out, const struct survey *survey)
{
    int width = (int)strlen("TRADER");

    for (unsigned i = 0; i < survey->trader_count; i++)
        width = widen(width, survey->traders[i].name, COLUMNS / 2);
    fprintf(out, "\n%-*s  STATE\n", width, "TRADER");
    for (unsigned i = 0; i < survey->trader_count; i++) {
        const struct survey_trader *trader = &survey->traders[i];
        bool fits = strlen(trader->name) <= (size_t)width;
        struct words state = {0};

        if (trader->error)
            add(&state, "down: %s", survey_fault(trader));
        else
            add(&state, "up, %zu advert%s", trader->advert_count, plural(trader->advert_count));
        if (!fits)
            put_wrapped(out, "", 0, trader->name);
        put_wrapped(out, fits ? trader->name : "", (size_t)width + 2, state.text);
    }
}

struct cell {
    char text[NAME_BYTES];
};

/* A '>' takes the place of what does not fit. */
static struct cell clip(const char *text, int width)
{
    struct cell cell;

    if (snprintf(cell.text, (size_t)width + 1, "%s", text) > width)
        cell.text[width - 1] = '>';
    return cell;
}

/* The start of a boot id is enough to show which lenders share a host. */
static struct cell domain_cell(const char *domain)
{
    struct cell cell = clip(domain, DOMAIN_WIDTH_MAX);

    if (identity_is_default_domain(domain))
        cell.text[BOOT_ID_SHOWN] = '\0';
    return cell;
}

static struct unit_text figure(const struct roster_member *member, uint64_t bytes)
{
    return *member->release ? size_format(bytes) : (struct unit_text){"-"};
}

struct table {
    FILE *out;
    const struct selection *selection;
    const struct roster_list *members;
    const char *noun;
    void (*put_heading)(const struct table *table);
    void (*put_row)(const struct table *table, const struct roster_member *member);
    int name_width, domain_width;
};

/* A name that is too long for its column gets a line of its own. */
static void put_name(const struct table *table, const char *name)
{
    if (strlen(name) > (size_t)table->name_width)
        fprintf(table->out, "%s\n%*s", name, table->name_width, "");
    else
        fprintf(table->out, "%-*s", table->name_width, name);
}

/* What the columns have no room for, when the rows have been picked by name. */
static void put_details(const struct table *table, const struct roster_member *member,
                        const char *address)
{
    struct words line = {0};

    if (!*table->selection->filter)
        return;
    if (*address)
        add(&line, "at %s, ", address);
    if (*member->domain && !identity_is_default_domain(member->domain))
        add(&line, "domain %s, ", member->domain);
    add(&line, "heard %s ago", time_format(member->age_ns).text);
    if (member->keys.count > 0)
        add(&line, ", key%s %s", plural(member->keys.count),
            fingerprints_format(&member->keys).text);
    put_wrapped(table->out, "", DETAIL_INDENT, line.text);
}

#define LENDER_COLUMNS " %-*s %-8s %-*s %*s %*s %*s\n"

static void put_lender_heading(const struct table *table)
{
    put_name(table, "LENDER");
    fprintf(table->out, " " LENDER_COLUMNS, table->domain_width, "DOMAIN", "STATE", VERSION_WIDTH,
            "VERSION", BYTES_WIDTH, "OFFERED", BYTES_WIDTH, "LEASED", BYTES_WIDTH, "STORED");
}

static void put_lender(const struct table *table, const struct roster_member *lender)
{
    bool is_there = lender->state != MEMBER_VANISHED;

    put_name(table, lender->name);
    fprintf(table->out, " " LENDER_COLUMNS, table->domain_width, domain_cell(lender->domain).text,
            roster_state_name(lender->state), VERSION_WIDTH,
            clip(release_name(lender->release), VERSION_WIDTH).text, BYTES_WIDTH,
            is_there ? size_format(lender->advertised_bytes).text : "-", BYTES_WIDTH,
            size_format(lender->leased_bytes).text, BYTES_WIDTH,
            figure(lender, lender->stored_bytes).text);
    put_details(table, lender, lender->addrs.count ? addr_format(&lender->addrs.at[0]).text : "");
}

#define CLIENT_COLUMNS "  %-8s %-*s %*s %*s  %s\n"

static void put_client_heading(const struct table *table)
{
    put_name(table, "CLIENT");
    fprintf(table->out, CLIENT_COLUMNS, "HEALTH", VERSION_WIDTH, "VERSION", BYTES_WIDTH, "USED",
            BYTES_WIDTH, "SIZE", "LENDERS");
}

static void put_client(const struct table *table, const struct roster_member *client)
{
    int room = COLUMNS - table->name_width - (int)strlen("  degraded     ") - VERSION_WIDTH -
               2 * BYTES_WIDTH;
    struct words names = {0};
    struct cell count;
    size_t silent = 0;

    for (size_t i = 0; i < client->loan_count; i++) {
        add(&names, "%s%s%s", i ? ", " : "", loan_name(&client->loans[i]),
            client->loans[i].is_silent ? " (silent)" : "");
        silent += client->loans[i].is_silent;
    }
    if (silent > 0)
        snprintf(count.text, sizeof(count.text), "%zu, %zu silent", client->loan_count, silent);
    else
        snprintf(count.text, sizeof(count.text), "%zu", client->loan_count);

    bool fits = names.length > 0 && names.length <= (size_t)room;

    put_name(table, client->name);
    fprintf(table->out, CLIENT_COLUMNS, roster_state_name(client->state), VERSION_WIDTH,
            clip(release_name(client->release), VERSION_WIDTH).text, BYTES_WIDTH,
            figure(client, client->used_bytes).text, BYTES_WIDTH,
            figure(client, client->size_bytes).text, fits ? names.text : count.text);
    if (*client->cause)
        put_wrapped(table->out, "", DETAIL_INDENT, client->cause);
    put_details(table, client, roster_host(client).text);
    if (*table->selection->filter && !fits && names.length > 0)
        put_wrapped(table->out, "    lenders:", strlen("    lenders: "), names.text);
}

static bool is_well(const struct roster_member *member)
{
    return member->state == MEMBER_LENDING || member->state == MEMBER_HEALTHY ||
           member->state == MEMBER_UNKNOWN;
}

/* Sets the widths, and returns how many members the filter picks. */
static size_t measure(struct table *table)
{
    size_t picked = 0;

    table->name_width = table->domain_width = (int)strlen("DOMAIN");
    for (size_t i = 0; i < table->members->count; i++) {
        const struct roster_member *member = &table->members->at[i];

        if (!filter_passes(table->selection->filter, member->name))
            continue;
        picked++;
        if (strlen(member->name) <= NAME_WIDTH_MAX)
            table->name_width = widen(table->name_width, member->name, NAME_WIDTH_MAX);
        table->domain_width =
            widen(table->domain_width, domain_cell(member->domain).text, DOMAIN_WIDTH_MAX);
    }
    return picked;
}

/* Returns how many rows it has put, which is `most` at most. */
static size_t put_rows(const struct table *table, bool well, size_t most)
{
    size_t rows = 0;

    for (size_t i = 0; i < table->members->count && rows < most; i++) {
        const struct roster_member *member = &table->members->at[i];

        if (is_well(member) == well && filter_passes(table->selection->filter, member->name)) {
            table->put_row(table, member);
            rows++;
        }
    }
    return rows;
}

/* Those in trouble come first, so that it is the others that are cut. */
static void put_table(struct table table)
{
    size_t picked = measure(&table), most = table.selection->all ? picked : ROWS_MAX;

    fputc('\n', table.out);
    if (picked == 0) {
        fprintf(table.out, "No %s %s.\n", table.noun,
                table.members->count ? "matches the filter" : "is known");
        return;
    }
    table.put_heading(&table);

    size_t rows = put_rows(&table, false, most);

    rows += put_rows(&table, true, most - rows);
    if (rows < picked)
        fprintf(table.out, "... and %zu more; use --filter or --all\n", picked - rows);
}

void present_text(FILE *out, const struct view *view, const struct selection *selection)
{
    const struct roster *roster = &view->survey->roster;

    put_summary(out, view);
    put_concerns(out, view, selection->all);
    put_traders(out, view->survey);
    put_table((struct table){out, selection, &roster->lenders, "lender", put_lender_heading,
                             .put_row = put_lender});
    put_table((struct table){out, selection, &roster->clients, "client", put_client_heading,
                             .put_row = put_client});
}
