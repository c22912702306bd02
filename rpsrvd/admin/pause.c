#include "rpsrvd/admin/pause.h"

#include "common/os/identity.h"
#include "common/os/log.h"
#include "common/os/sysfile.h"
#include "common/os/text.h"
#include "common/worker.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

struct pause_file {
    char path[PATH_MAX];
    struct worker *worker;
    bool wanted, written, is_busy;
    struct problem trouble;
};

/* An unprivileged lender's is the usual place for the state of its user's programs. */
static void name_default_folder(char folder[PATH_MAX])
{
    const char *state = getenv("XDG_STATE_HOME"), *home = getenv("HOME");

    if (geteuid() != 0 && state && state[0] == '/')
        snprintf(folder, PATH_MAX, "%s/rpswap", state);
    else if (geteuid() != 0 && home && home[0] == '/')
        snprintf(folder, PATH_MAX, "%s/.local/state/rpswap", home);
    else
        snprintf(folder, PATH_MAX, STATE_DEFAULT_DIR);
}

/* The default folder serves every lender of the host, so the name there also tells the cluster. */
static int name_file(const struct daemon *daemon, const char *state_dir, uint16_t port,
                     char path[PATH_MAX])
{
    char folder[PATH_MAX];
    struct problem unused;
    uint64_t identity = 0;
    int length, error = 0;

    if (!state_dir)
        state_dir = getenv("STATE_DIRECTORY");
    if (state_dir) {
        length = snprintf(path, PATH_MAX, "%s/%u.paused", state_dir, port);
    } else if (daemon->control_path) {
        length = snprintf(path, PATH_MAX, "%s.paused", daemon->control_path);
    } else {
        name_default_folder(folder);
        error = identity_of_client(daemon->name, daemon->key_path, &identity, &unused);
        length = snprintf(path, PATH_MAX, "%s/%u-%016" PRIx64 ".paused", folder, port, identity);
    }
    return length < PATH_MAX ? error : -ENAMETOOLONG;
}

int pause_file_new(struct event_base *base, const struct daemon *daemon, const char *state_dir,
                   uint16_t port, struct pause_file **file)
{
    struct pause_file *made = calloc(1, sizeof(*made));
    int error = made ? name_file(daemon, state_dir, port, made->path) : -ENOMEM;

    if (!error)
        error = worker_new(base, WORKER_STACK_BYTES, &made->worker);
    if (error) {
        log_error("cannot set up the file that remembers a pause: %s", strerror(-error));
        free(made);
        return error;
    }
    made->wanted = made->written = access(made->path, F_OK) == 0;
    if (made->wanted)
        log_warning("lending is still paused, as %s records; 'rpctl resume' ends that", made->path);
    *file = made;
    return 0;
}

void pause_file_free(struct pause_file *file)
{
    if (!file || file->is_busy) /* the thread has it, until the process ends */
        return;
    worker_free(file->worker);
    free(file);
}

/* Whether the folders can be made does not matter: whether the file can does. */
static int create(char *path)
{
    for (char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        mkdir(path, 0755);
        *slash = '/';
    }

    int fd = open(path, O_WRONLY | O_CREAT | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC, 0644);

    if (fd < 0)
        return -errno;
    close(fd);
    return 0;
}

static int write_file(void *user)
{
    const struct pause_file *file = user;
    char path[PATH_MAX];
    int error = 0;

    memcpy(path, file->path, sizeof(path));
    if (file->written)
        error = create(path);
    else if (access(path, F_OK) == 0 && unlink(path) < 0)
        error = -errno;
    sysfile_sync(dirname(path));
    return error;
}

static void on_written(void *user, int error)
{
    struct pause_file *file = user;

    file->is_busy = false;
    file->trouble.text[0] = '\0';
    if (error) {
        problem_set(&file->trouble, error, "cannot %s %s: %s. %s",
                    file->written ? "create" : "remove", file->path, strerror(-error),
                    file->written ? "A restart will end the pause; give --state-dir a folder "
                                    "that the lender can write to"
                                  : "A restart will pause lending again");
        text_make_plain(file->trouble.text);
        log_warning("%s", file->trouble.text);
    }
    pause_file_set(file, file->wanted);
}

bool pause_file_get(const struct pause_file *file)
{
    return file->wanted;
}

void pause_file_set(struct pause_file *file, bool paused)
{
    file->wanted = paused;
    if (file->is_busy || file->written == paused)
        return;
    file->written = paused;
    file->is_busy = true;
    worker_start(file->worker, write_file, on_written, file);
}

bool pause_file_is_busy(const struct pause_file *file)
{
    return file->is_busy;
}

const char *pause_file_trouble(const struct pause_file *file)
{
    return file->trouble.text[0] ? file->trouble.text : NULL;
}
