#include "rpctl/daemons.h"

#include "common/admin/places.h"

#include <errno.h>
#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* A daemon that was killed leaves its socket behind. */
static bool is_stale(int error)
{
    return error == -ECONNREFUSED || error == -ENOENT;
}

static int explain_none(const char *kind, int list_error, struct problem *problem)
{
    if (list_error == -EACCES)
        return problem_set(problem, list_error,
                           "found no %s of this user; run this as root to see the rest", kind);
    if (list_error)
        return problem_set(problem, list_error, "out of memory");
    return problem_set(problem, -ENOENT,
                       "found no %s on this host; if one was started with --control PATH, give "
                       "rpctl the same",
                       kind);
}

static int visit_all(daemon_visitor *visit, void *user)
{
    struct problem problem;
    glob_t sockets;
    int list_error = admin_places_list(&sockets);
    int status = EXIT_SUCCESS;
    bool found = false;

    for (size_t i = 0; i < sockets.gl_pathc; i++) {
        int error = visit(sockets.gl_pathv[i], user, &problem);

        found |= !is_stale(error);
        if (error && !is_stale(error))
            status = problem_print(&problem, EXIT_FAILURE);
    }
    globfree(&sockets);
    if (found)
        return status;
    explain_none("rpswap daemon", list_error, &problem);
    return problem_print(&problem, EXIT_FAILURE);
}

int daemons_visit(const char *control_path, daemon_visitor *visit, void *user)
{
    struct problem problem;

    if (!control_path)
        return visit_all(visit, user);
    if (visit(control_path, user, &problem) < 0)
        return problem_print(&problem, EXIT_FAILURE);
    return EXIT_SUCCESS;
}

struct poll {
    const json_t *request;
    json_t *results;
};

static int ask(const char *path, void *user, struct problem *problem)
{
    const struct poll *poll = user;
    struct admin_question question = {path, poll->request, .timeout_ms = ANSWER_TIMEOUT_MS};
    json_t *result = NULL;
    int error = admin_ask(&question, &result, problem);

    if (!error && json_array_append_new(poll->results, result) < 0)
        return problem_set(problem, -ENOMEM, "out of memory");
    return error;
}

int daemons_ask(const char *control_path, const json_t *request, json_t *results)
{
    return daemons_visit(control_path, ask, &(struct poll){request, results});
}

/* A daemon that is frozen, or another user's, counts: to pass it over would be to guess. */
static bool is_socket_of(const char *program, const char *path)
{
    char pattern[64];

    snprintf(pattern, sizeof(pattern), "*/%s/[0-9]*.sock", program);
    if (fnmatch(pattern, path, 0) != 0)
        return false;

    int fd = unix_connect(path);

    if (fd >= 0)
        close(fd);
    return !is_stale(fd);
}

static int find_one(const char *program, char path[UNIX_PATH_BYTES], struct problem *problem)
{
    glob_t sockets;
    int list_error = admin_places_list(&sockets), error = 0;

    path[0] = '\0';
    for (size_t i = 0; !error && i < sockets.gl_pathc; i++) {
        if (!is_socket_of(program, sockets.gl_pathv[i]))
            continue;
        if (path[0])
            error = problem_set(problem, -ENOTUNIQ,
                                "more than one %s runs on this host; choose with --control, such "
                                "as %s or %s",
                                program, path, sockets.gl_pathv[i]);
        snprintf(path, UNIX_PATH_BYTES, "%s", sockets.gl_pathv[i]);
    }
    globfree(&sockets);
    return path[0] ? error : explain_none(program, list_error, problem);
}

int daemons_ask_one(const char *program, const struct admin_question *question, json_t **result,
                    struct problem *problem)
{
    if (question->path)
        return admin_ask(question, result, problem);

    char path[UNIX_PATH_BYTES];
    struct admin_question addressed = *question;
    int error = find_one(program, path, problem);

    addressed.path = path;
    *result = NULL;
    return error ? error : admin_ask(&addressed, result, problem);
}

uint64_t reply_number(const json_t *reply, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(reply, key));
}
