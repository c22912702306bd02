#include "rpctl/daemons.h"

#include "common/admin_caller.h"
#include "common/admin_places.h"

#include <errno.h>
#include <stdlib.h>

enum {
    ANSWER_TIMEOUT_MS = 3000,
};

static int ask(const char *path, const json_t *request, json_t *results, struct problem *problem)
{
    struct admin_question question = {path, request, .timeout_ms = ANSWER_TIMEOUT_MS};
    json_t *result = NULL;
    int error = admin_ask(&question, &result, problem);

    if (!error && json_array_append_new(results, result) < 0)
        return problem_set(problem, -ENOMEM, "out of memory");
    return error;
}

static int explain_none(int list_error)
{
    struct problem problem;

    if (list_error == -EACCES)
        problem_set(&problem, 0, "found no daemon of this user; run this as root to see the rest");
    else if (list_error)
        problem_set(&problem, 0, "out of memory");
    else
        problem_set(&problem, 0,
                    "found no rpswap daemon on this host; if one was started with --control PATH, "
                    "give rpctl the same");
    return problem_print(&problem, EXIT_FAILURE);
}

static int ask_all(const json_t *request, json_t *results)
{
    glob_t sockets;
    int list_error = admin_places_list(&sockets);
    int status = EXIT_SUCCESS;

    for (size_t i = 0; i < sockets.gl_pathc; i++) {
        struct problem problem;
        int error = ask(sockets.gl_pathv[i], request, results, &problem);

        /* A daemon that was killed leaves its socket behind. */
        if (error && error != -ECONNREFUSED && error != -ENOENT)
            status = problem_print(&problem, EXIT_FAILURE);
    }
    globfree(&sockets);
    if (status == EXIT_SUCCESS && json_array_size(results) == 0)
        return explain_none(list_error);
    return status;
}

int daemons_ask(const char *control_path, const json_t *request, json_t *results)
{
    struct problem problem;

    if (!control_path)
        return ask_all(request, results);
    if (ask(control_path, request, results, &problem) < 0)
        return problem_print(&problem, EXIT_FAILURE);
    return EXIT_SUCCESS;
}
