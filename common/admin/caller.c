#include "common/admin/caller.h"

#include "base/units.h"
#include "common/net/unix_socket.h"

#include <errno.h>
#include <event2/buffer.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    RETRY_MS = 10,
};

/* A full queue means a daemon that is busy or frozen; only time tells which. */
static int connect_patiently(const struct admin_question *question)
{
    int fd = unix_connect(question->path);

    for (unsigned waited_ms = 0; fd == -EAGAIN; waited_ms += RETRY_MS) {
        if (waited_ms >= question->timeout_ms)
            return -ETIMEDOUT;
        poll(NULL, 0, RETRY_MS);
        fd = unix_connect(question->path);
    }
    return fd;
}

/* A request is small enough for any new socket to take at once. */
static int send_request(int fd, const json_t *request)
{
    char line[ADMIN_REQUEST_MAX_BYTES];
    size_t size = json_dumpb(request, line, sizeof(line), JSON_COMPACT);

    if (size == 0 || size >= sizeof(line))
        return -EMSGSIZE;
    line[size++] = '\n';
    /* A daemon that has hung up already may have left its reason to be read. */
    return send(fd, line, size, MSG_NOSIGNAL) < 0 && errno != EPIPE ? -errno : 0;
}

static int receive_more(int fd, struct evbuffer *input, unsigned timeout_ms)
{
    struct pollfd watch = {.fd = fd, .events = POLLIN};

    if (evbuffer_get_length(input) > ADMIN_REPLY_MAX_BYTES)
        return -EPROTO;

    int ready = poll(&watch, 1, (int)timeout_ms);

    if (ready == 0)
        return -ETIMEDOUT;

    int got = ready < 0 ? -1 : evbuffer_read(input, fd, -1);

    if (got == 0)
        return -ECONNRESET;
    return got > 0 || errno == EINTR || errno == EAGAIN ? 0 : -errno;
}

/* Sets `last` to the first line that is not progress. */
static int receive_reply(int fd, struct evbuffer *input, const struct admin_question *question,
                         json_t **last)
{
    int error = 0;

    while (!error) {
        size_t size = 0;
        char *text = evbuffer_readln(input, &size, EVBUFFER_EOL_LF);

        if (!text) {
            error = receive_more(fd, input, question->timeout_ms);
            continue;
        }

        json_t *line = json_loadb(text, size, 0, NULL);
        const json_t *progress = json_object_get(line, "progress");

        free(text);
        if (!progress) {
            *last = line;
            break;
        }
        if (question->progress)
            question->progress(progress, question->user);
        json_decref(line);
    }
    return error;
}

static int converse(const struct admin_question *question, json_t **last)
{
    int fd = connect_patiently(question);

    if (fd < 0)
        return fd;

    struct evbuffer *input = evbuffer_new();
    int error = input ? send_request(fd, question->request) : -ENOMEM;

    if (!error)
        error = receive_reply(fd, input, question, last);
    if (input)
        evbuffer_free(input);
    close(fd);
    return error;
}

static int explain(int error, const struct admin_question *question, struct problem *problem)
{
    const char *path = question->path;

    switch (-error) {
    case ENOENT:
    case ECONNREFUSED:
        return problem_set(problem, error, "no daemon is listening at %s", path);
    case EACCES:
        return problem_set(problem, error,
                           "permission denied for %s; run this as the daemon's user or as root",
                           path);
    case ETIMEDOUT:
        return problem_set(problem, error,
                           "the daemon at %s did not answer within %s; it may be frozen", path,
                           time_format(question->timeout_ms * MILLISECOND).text);
    case ECONNRESET:
        return problem_set(problem, error, "the daemon at %s hung up without an answer", path);
    case EPROTO:
        return problem_set(problem, error, "%s is not the admin socket of an rpswap daemon", path);
    default:
        return problem_set(problem, error, "cannot talk to %s: %s", path, strerror(-error));
    }
}

int admin_ask(const struct admin_question *question, json_t **result, struct problem *problem)
{
    json_t *last = NULL;
    int error = converse(question, &last);
    const char *refusal = json_string_value(json_object_get(last, "error"));

    *result = json_incref(json_object_get(last, "result"));
    if (!*result && refusal)
        error = problem_set(problem, -EREMOTEIO, "%s: %s", question->path, refusal);
    else if (!*result)
        error = explain(error ? error : -EPROTO, question, problem);
    json_decref(last);
    return error;
}
