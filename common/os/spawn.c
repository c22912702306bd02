#include "common/os/spawn.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    CHILD_STACK_BYTES = 32 << 10,
};

/* The child shares our memory until it has executed the program, and the caller waits for that. */
struct attempt {
    const struct spawn *spawn;
    int error;
};

static int become_program(void *argument)
{
    struct attempt *attempt = argument;
    const struct spawn *spawn = attempt->spawn;

    if ((spawn->kept_fd < 0 || fcntl(spawn->kept_fd, F_SETFD, 0) == 0) &&
        (spawn->errors_fd < 0 || dup2(spawn->errors_fd, STDERR_FILENO) >= 0))
        (spawn->searches_path ? execvp : execv)(spawn->path, spawn->argv);
    attempt->error = -errno;
    return EXIT_FAILURE;
}

pid_t spawn_program(const struct spawn *spawn)
{
    _Alignas(64) char stack[CHILD_STACK_BYTES];
    struct attempt attempt = {spawn, 0};
    pid_t pid =
        clone(become_program, stack + sizeof(stack), CLONE_VM | CLONE_VFORK | SIGCHLD, &attempt);

    if (pid < 0)
        return -errno;
    if (!attempt.error)
        return pid;
    waitpid(pid, NULL, 0);
    return attempt.error;
}
