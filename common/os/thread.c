#include "common/os/thread.h"

#include <sched.h>
#include <signal.h>
#include <unistd.h>

int thread_start_background(void *(*body)(void *), void *argument, size_t stack_bytes)
{
    size_t least_bytes = (size_t)sysconf(_SC_THREAD_STACK_MIN);
    int policy = sched_getscheduler(0);
    pthread_attr_t attributes;
    pthread_t thread;
    sigset_t all, before;
    int error = pthread_attr_init(&attributes);

    if (error)
        return -error;
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, stack_bytes > least_bytes ? stack_bytes : least_bytes);
    /* Only ever a step down: leaving SCHED_IDLE, say, could be refused. */
    if (policy != SCHED_OTHER && policy != SCHED_BATCH && policy != SCHED_IDLE) {
        pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED);
        pthread_attr_setschedpolicy(&attributes, SCHED_OTHER);
        pthread_attr_setschedparam(&attributes, &(struct sched_param){.sched_priority = 0});
    }

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    error = pthread_create(&thread, &attributes, body, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    return -error;
}
