/*
 * Starts a program without changing this process's address space, which a process that serves swap
 * must not do. fork() would leave the serving thread pages to copy on write. posix_spawn() maps a
 * stack, and so may wait for swap while it holds the address space's lock.
 */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

struct spawn {
    const char *path;
    bool searches_path;
    char *const *argv;
    int kept_fd;   /* stays open in the program; or -1 */
    int errors_fd; /* becomes its standard error; or -1 */
};

/*
 * The calling thread must block every signal, and the program inherits that. It returns the
 * process id once the program has been executed, or -errno.
 */
pid_t spawn_program(const struct spawn *spawn);
