/* pressed UID: as that user, print "watching", then "pressed" at each report of memory pressure. */
#include "rpsrvd/host/host.h"

#include <event2/event.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void say(void *word)
{
    puts(word);
    fflush(stdout);
}

int main(int argc, char **argv)
{
    static struct host host;
    struct problem problem;
    struct event_base *base;

    if (argc != 2 || setuid((uid_t)strtoul(argv[1], NULL, 10)) < 0) {
        fputs("usage, as root: pressed UID\n", stderr);
        return EXIT_USAGE;
    }
    if (host_open(&host, &problem) < 0)
        return problem_print(&problem, EXIT_FAILURE);
    base = event_base_new();
    if (!base || host_watch_pressure(&host, base, say, "pressed") < 0)
        return EXIT_FAILURE;
    say("watching");
    return event_base_dispatch(base) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
