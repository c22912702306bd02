#include "governor/host/clients.h"

#include "common/admin/caller.h"
#include "common/admin/places.h"

#include <errno.h>
#include <fnmatch.h>
#include <string.h>

enum {
    ANSWER_TIMEOUT_MS = 2000,
};

static int ask(const char *path, bool *is_well)
{
    json_t *request = json_pack("{ss}", "command", "status"), *report = NULL;
    const struct admin_question question = {path, request, .timeout_ms = ANSWER_TIMEOUT_MS};
    const char *health = "", *room = "ample";
    struct problem ignored;
    int error = request ? admin_ask(&question, &report, &ignored) : -ENOMEM;

    if (!error)
        json_unpack(report, "{ss s?{s?s}}", "health", &health, "room", "state", &room);
    *is_well = strcmp(health, "healthy") == 0 && strcmp(room, "ample") == 0;
    json_decref(report);
    json_decref(request);
    return error;
}

static bool named_client_is_well(const char *path, struct problem *problem)
{
    bool is_well;
    int error = ask(path, &is_well);

    if (error)
        problem_set(problem, error,
                    "offload waits, since no client answers at %s (%s); start the client, or "
                    "correct client-control",
                    path, strerror(-error));
    return is_well;
}

bool clients_are_well(const char *control_path, struct problem *problem)
{
    bool is_well = true;
    glob_t sockets;

    if (control_path)
        return named_client_is_well(control_path, problem);
    admin_places_list(&sockets);
    for (size_t i = 0; is_well && i < sockets.gl_pathc; i++) {
        const char *path = sockets.gl_pathv[i];
        int error = fnmatch("*/rpclient/*.sock", path, 0) == 0 ? ask(path, &is_well) : 0;

        /* A client that was killed leaves its socket behind. */
        is_well |= error == -ECONNREFUSED || error == -ENOENT;
    }
    globfree(&sockets);
    return is_well;
}
