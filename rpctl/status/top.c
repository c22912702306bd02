/* `rpctl top`: each daemon's summary, with rates from the difference between two reports. */
#include "base/units.h"
#include "common/settings/settings.h"
#include "common/shell.h"
#include "proto/wire.h"
#include "rpctl/commands.h"
#include "rpctl/daemons.h"
#include "rpctl/fields.h"
#include "rpctl/status/render.h"
#include "rpctl/status/screen.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

struct sample {
    json_t *reports;
    uint64_t at_ns;
    int status;
    char errors[1024];
};

/* A daemon or one of its peers, at two times. `before` is NULL if it is new. */
struct change {
    const json_t *before, *after;
    double seconds;
};

/* The messages about daemons that fail belong in the frame, so standard error is diverted. */
static struct sample take_sample(const char *control_path)
{
    struct sample sample = {.reports = json_array()};
    json_t *request = json_pack("{ss}", "command", "status");
    int saved = dup(STDERR_FILENO), errors = memfd_create("errors", MFD_CLOEXEC);
    bool diverted = saved >= 0 && errors >= 0 && dup2(errors, STDERR_FILENO) >= 0;

    sample.status = daemons_ask(control_path, request, sample.reports);
    sample.at_ns = shell_now();
    if (diverted) {
        dup2(saved, STDERR_FILENO);
        if (pread(errors, sample.errors, sizeof(sample.errors) - 1, 0) < 0)
            sample.errors[0] = '\0';
    }
    if (saved >= 0)
        close(saved);
    if (errors >= 0)
        close(errors);
    json_decref(request);
    return sample;
}

/* The entry of `list` that `report` continues; NULL if there is none, or it has restarted. */
static const json_t *find_earlier(const json_t *list, const json_t *report)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *other = json_array_get(list, i);

        if (json_equal(field_get(other, "name"), field_get(report, "name")) &&
            strcmp(field_endpoint(other), field_endpoint(report)) == 0 &&
            reply_number(other, "uptime_ns") <= reply_number(report, "uptime_ns"))
            return other;
    }
    return NULL;
}

/* Per second, or negative if it is not known. */
static double rate_of(const struct change *change, const char *key)
{
    if (!change->before)
        return -1;
    return ((double)reply_number(change->after, key) - (double)reply_number(change->before, key)) /
           change->seconds;
}

static void put_rate(FILE *out, const struct change *change, const char *key)
{
    double pages = rate_of(change, key);

    if (pages < 0)
        fprintf(out, "  %s: -\n", key);
    else
        fprintf(out, "  %s: %.0f pages/s, %s/s\n", key, pages,
                size_format((uint64_t)(pages * PAGE_BYTES)).text);
}

static void add_rate(json_t *entry, const char *name, const struct change *change, const char *key)
{
    double rate = rate_of(change, key);

    if (rate >= 0)
        json_object_set_new(entry, name, json_integer(llround(rate)));
}

static void put_lenders(FILE *out, const struct change *daemon)
{
    json_t *lenders = json_deep_copy(field_get(daemon->after, "lenders")), *lender;
    size_t i;

    json_array_foreach (lenders, i, lender) {
        const struct change change = {find_earlier(field_get(daemon->before, "lenders"), lender),
                                      lender, daemon->seconds};

        add_rate(lender, "datagram_rate", &change, "datagrams_sent");
        add_rate(lender, "retransmission_rate", &change, "retransmissions");
    }
    render_table(out, "lender_rates", lenders, render_wants_colour());
    json_decref(lenders);
}

static void put_daemon(FILE *out, const struct change *daemon)
{
    fputc('\n', out);
    render_summary(out, daemon->after, render_wants_colour());
    if (field_get(daemon->after, "reads")) {
        put_rate(out, daemon, "reads");
        put_rate(out, daemon, "writes");
    }
    put_lenders(out, daemon);
    render_table(out, "clients", field_get(daemon->after, "clients"), render_wants_colour());
}

/* The caller frees it. NULL if out of memory. */
static char *compose(const struct sample *before, const struct sample *after, bool has_keyboard)
{
    char *frame = NULL, clock[16];
    size_t size, i;
    FILE *out = open_memstream(&frame, &size);
    double seconds = (double)(after->at_ns - before->at_ns) / (double)SECOND;
    time_t now = time(NULL);
    json_t *report;

    if (!out)
        return NULL;
    strftime(clock, sizeof(clock), "%T", localtime(&now));
    fprintf(out, "rpswap at %s%s\n%s", clock, has_keyboard ? " (q quits)" : "", after->errors);
    json_array_foreach (after->reports, i, report) {
        put_daemon(out, &(struct change){find_earlier(before->reports, report), report, seconds});
    }
    fclose(out);
    return frame;
}

/* A `count` of 0 sets no limit. Returns the exit status, which is that of the last sample. */
static int watch(struct screen *screen, const char *control_path, uint64_t interval_ns,
                 uint64_t count)
{
    struct sample before = {0};
    bool going = true;

    /* A log is of no use without rates. A person would rather see something at once. */
    if (!screen->on_terminal) {
        before = take_sample(control_path);
        nanosleep(&(struct timespec){(time_t)(interval_ns / SECOND), (long)(interval_ns % SECOND)},
                  NULL);
    }
    for (uint64_t shown = 1; going; shown++) {
        struct sample after = take_sample(control_path);
        char *frame = compose(&before, &after, screen->has_keyboard);
        bool linger = shown != count || screen->on_terminal;

        going = screen_show(screen, frame ? frame : "out of memory\n",
                            linger ? after.at_ns + interval_ns : 0) &&
                shown != count;
        free(frame);
        json_decref(before.reports);
        before = after;
    }
    json_decref(before.reports);
    return before.status;
}

int command_top(int argc, char **argv)
{
    const char *control_path = NULL;
    uint64_t interval_ns = SECOND, count = 0;
    const struct setting settings[] = {
        {"control", SETTING_PATH, &control_path,
         .help = "one daemon's admin socket (default: every daemon of this host)"},
        {"interval", SETTING_TIME, &interval_ns, .help = "time between updates",
         .min = 100 * MILLISECOND, .max = 3600 * SECOND},
        {"count", SETTING_COUNT, &count, .help = "stop after this many updates", .min = 1},
        {0},
    };
    const struct program program = {
        .name = "rpctl top",
        .usage = "[--control PATH] [--interval TIME] [--count N]",
        .summary = "Shows this host's daemons live, with rates. q quits.",
        .settings = settings,
    };
    struct problem problem;
    struct screen screen;

    settings_load(&program, argc, argv);

    int error = screen_open(&screen);

    if (error) {
        problem_set(&problem, error, "cannot watch for signals: %s", strerror(-error));
        return problem_print(&problem, EXIT_FAILURE);
    }

    int status = watch(&screen, control_path, interval_ns, count);

    screen_close(&screen);
    return status;
}
