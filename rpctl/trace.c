/* rpctl trace: copies what the client sends to a file. rpclient/admin/trace.h describes the
 * exchange. */
#include "base/trace.h"
#include "base/units.h"
#include "common/net/unix_socket.h"
#include "common/settings/settings.h"
#include "rpctl/commands.h"
#include "rpctl/daemons.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

enum {
    LAST_WORDS_MS = 10000, /* for the client to send the rest, once asked to end */
};

struct copy {
    const char *name;
    FILE *file;
    bool begun, ended;
    struct trace_coder coder;
    uint64_t requests, dropped;
    size_t held_bytes; /* the start of a record */
    uint8_t buffer[64 * KIB];
};

static char stdout_name[] = "/dev/stdout";
static int client_fd = -1;
static volatile sig_atomic_t asked_to_end;

static void on_signal(int number)
{
    int saved = errno;

    (void)number;
    shutdown(client_fd, SHUT_WR);
    asked_to_end = 1;
    errno = saved;
}

static void end_on_signal_or_after(uint64_t duration_ns)
{
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESTART};
    struct itimerval timer = {.it_value = {(time_t)(duration_ns / SECOND),
                                           (suseconds_t)(duration_ns % SECOND / MICROSECOND)}};

    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGALRM, &action, NULL);
    setitimer(ITIMER_REAL, &timer, NULL);
}

static int connect_to_client(const char *control_path, struct problem *problem)
{
    json_t *request = json_pack("{ss}", "command", "trace"), *result = NULL;
    struct admin_question question = {control_path, request, .timeout_ms = ANSWER_TIMEOUT_MS};
    int error = daemons_ask_one("rpclient", &question, &result, problem);
    const char *offered = json_string_value(json_object_get(result, "socket"));
    char path[PATH_MAX];

    /* The client's name for it may be relative to another directory. */
    if (control_path && (!offered || offered[0] != '/'))
        snprintf(path, sizeof(path), "%s.trace", control_path);
    else
        snprintf(path, sizeof(path), "%s", offered ? offered : "");
    json_decref(request);
    json_decref(result);
    if (error)
        return error;
    client_fd = unix_connect(path);
    if (client_fd < 0)
        return problem_set(problem, client_fd, "cannot connect to %s: %s", path,
                           strerror(-client_fd));
    return 0;
}

static int open_output(struct copy *copy, struct problem *problem)
{
    int fd = open(copy->name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

    if (fd < 0 && errno == EEXIST)
        return problem_set(problem, -EEXIST, "%s exists already; remove it or choose another name",
                           copy->name);
    copy->file = fd < 0 ? NULL : fdopen(fd, "w");
    if (!copy->file)
        return problem_set(problem, -EIO, "cannot create %s: %s", copy->name, strerror(errno));
    return 0;
}

/* Counts the whole records in the buffer, and keeps what is left over. */
static int tally(struct copy *copy)
{
    struct reader reader = {.at = copy->buffer, .left = copy->held_bytes};
    struct trace_record record;
    int error = 0;

    if (!copy->begun) {
        if (reader.left < TRACE_HEADER_BYTES)
            return 0;
        error = trace_read_header(&reader, &copy->coder);
        copy->begun = true;
        if (!error)
            fprintf(stderr, "rpctl: recording; Ctrl-C ends it\n");
    }
    while (!error && (error = trace_read(&reader, &copy->coder, &record)) == 0) {
        copy->requests += record.kind <= TRACE_FLUSH;
        copy->dropped += record.dropped;
        copy->ended = record.kind == TRACE_END;
    }
    memmove(copy->buffer, reader.at, reader.left);
    copy->held_bytes = reader.left;
    return error == -ENODATA ? 0 : error;
}

static int copy_more(struct copy *copy, struct problem *problem)
{
    struct pollfd watch = {.fd = client_fd, .events = POLLIN};
    uint8_t *fresh = copy->buffer + copy->held_bytes;

    if (poll(&watch, 1, LAST_WORDS_MS) == 0 && asked_to_end)
        return problem_set(problem, -ETIMEDOUT,
                           "the client did not end the trace; %s has what came so far", copy->name);

    ssize_t got = recv(client_fd, fresh, sizeof(copy->buffer) - copy->held_bytes, MSG_DONTWAIT);

    if (got < 0 && errno == EAGAIN)
        return 0;
    if (got <= 0)
        return problem_set(problem, -ECONNRESET, "the client hung up; %s has what came so far",
                           copy->name);
    if (fwrite(fresh, (size_t)got, 1, copy->file) != 1 || fflush(copy->file) != 0)
        return problem_set(problem, -EIO, "cannot write %s: %s", copy->name, strerror(errno));
    copy->held_bytes += (size_t)got;
    if (tally(copy) < 0)
        return problem_set(problem, -EPROTO, "the client's traces are of another release");
    return 0;
}

static void summarise(const struct copy *copy)
{
    fprintf(stderr, "rpctl: recorded %" PRIu64 " requests in %s, and dropped %" PRIu64 "\n",
            copy->requests, time_format(copy->coder.time_us * MICROSECOND).text, copy->dropped);
    if (!asked_to_end)
        fprintf(stderr, "rpctl: the trace ended early: the client stopped, or rpctl stalled\n");
}

int command_trace(int argc, char **argv)
{
    const char *control_path = NULL;
    uint64_t duration_ns = 0;
    struct copy copy = {0};
    const struct setting settings[] = {
        {"control", SETTING_PATH, &control_path,
         .help = "the client's admin socket (default: the one client of this host)"},
        {"duration", SETTING_TIME, &duration_ns,
         .help = "how long to record (default: until interrupted)", .min = MILLISECOND},
        {0},
    };
    const struct program program = {
        .name = "rpctl trace",
        .usage = "FILE [--duration TIME]",
        .summary = "Records a running client's requests in a new FILE, or on standard output for\n"
                   "'-': the time, operation, page and compressed size of each, never contents.",
        .settings = settings,
        .operand_name = "FILE",
        .operand = &copy.name,
    };
    struct problem problem;

    /* The parser would take a lone dash for an option. */
    for (int i = 1; i < argc; i++)
        if (strcmp(argv[i], "-") == 0)
            argv[i] = stdout_name;
    settings_load(&program, argc, argv);

    bool to_stdout = strcmp(copy.name, stdout_name) == 0;

    if (to_stdout && isatty(STDOUT_FILENO))
        settings_reject("a trace is not text; redirect the output, or name a file");
    if (to_stdout)
        copy = (struct copy){.name = "the output", .file = stdout};
    else if (open_output(&copy, &problem) < 0)
        return problem_print(&problem, EXIT_FAILURE);

    int error = connect_to_client(control_path, &problem);

    if (error && !to_stdout)
        unlink(copy.name);
    if (!error)
        end_on_signal_or_after(duration_ns);
    while (!error && !copy.ended)
        error = copy_more(&copy, &problem);
    if (to_stdout)
        clearerr(stdout); /* the problem says it already */
    else if (fclose(copy.file) != 0 && !error)
        error = problem_set(&problem, -EIO, "cannot write %s: %s", copy.name, strerror(errno));
    if (error)
        return problem_print(&problem, EXIT_FAILURE);
    summarise(&copy);
    return EXIT_SUCCESS;
}
