/*
 * hog [-t] [-j] [-f] MIB PASSES [GATE]: dirty MIB of memory, then check and rewrite every word
 * PASSES times. With GATE, it waits after the dirtying until it can read to the end of that file, a
 * FIFO.
 *
 *   -t  take a timer signal every few milliseconds
 *   -j  share each pass among four threads
 *   -f  before each pass, fork a child that makes the pass too, and one that is killed as it does
 */
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    PAGE_WORDS = 512,
    PAGES_PER_MIB = 256,
    THREADS = 4,
    TIMER_US = 4000,
    VICTIM_LIFE_US = 300000,
};

/* A pass over some pages. No two hogs share a `first` page. */
struct sweep {
    uint64_t *words;
    uint64_t first, pages, pass;
    uint64_t wrong; /* words that differed from the pass before */
};

static void require(bool holds, const char *what)
{
    if (!holds) {
        perror(what);
        exit(1);
    }
}

/* Pages rotate through random, half random, repeated-word and zero contents. */
static uint64_t expected(uint64_t page, uint64_t word, uint64_t pass)
{
    uint64_t kind = (page + pass) % 8;
    if (kind == 7)
        return 0;
    if (kind == 6 || (kind >= 3 && word >= PAGE_WORDS / 2))
        return page + pass;
    uint64_t x = (page * PAGE_WORDS + word) ^ (pass << 48);
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9U;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebU;
    return x ^ (x >> 31);
}

static void *sweep_alone(void *argument)
{
    struct sweep *sweep = argument;
    uint64_t *words = sweep->words, pass = sweep->pass, wrong = 0;
    for (uint64_t page = sweep->first, end = page + sweep->pages; page < end; page++) {
        for (uint64_t word = 0; word < PAGE_WORDS; word++, words++) {
            wrong += pass > 0 && *words != expected(page, word, pass - 1);
            *words = expected(page, word, pass);
        }
    }
    sweep->wrong += wrong;
    return NULL;
}

static void sweep_in_threads(struct sweep *whole)
{
    struct sweep parts[THREADS];
    pthread_t threads[THREADS];
    uint64_t pages = whole->pages / THREADS;
    for (uint64_t i = 0; i < THREADS; i++) {
        parts[i] = (struct sweep){whole->words + i * pages * PAGE_WORDS, whole->first + i * pages,
                                  pages, whole->pass, 0};
        require(pthread_create(&threads[i], NULL, sweep_alone, &parts[i]) == 0, "hog: thread");
    }
    for (uint64_t i = 0; i < THREADS; i++) {
        pthread_join(threads[i], NULL);
        whole->wrong += parts[i].wrong;
    }
}

static void sweep_in_child(struct sweep *sweep, bool killed)
{
    int status;
    pid_t child = fork();
    require(child >= 0, "hog: fork");
    if (child == 0) {
        if (killed)
            ualarm(VICTIM_LIFE_US, 0);
        signal(SIGALRM, SIG_DFL);
        sweep_alone(sweep);
        _exit(sweep->wrong != 0);
    }
    require(waitpid(child, &status, 0) == child, "hog: waitpid");
    sweep->wrong += status != 0 && !(killed && WIFSIGNALED(status) && WTERMSIG(status) == SIGALRM);
}

static void on_timer(int number)
{
    (void)number;
}

static void start_timer(void)
{
    struct timeval period = {.tv_usec = TIMER_US};
    signal(SIGALRM, on_timer);
    require(setitimer(ITIMER_REAL, &(struct itimerval){period, period}, NULL) == 0, "hog: timer");
}

static void wait_at(const char *gate)
{
    FILE *file = fopen(gate, "r");
    require(file != NULL, gate);
    while (getc(file) != EOF)
        continue;
    fclose(file);
}

static int usage(void)
{
    fputs("usage: hog [-t] [-j] [-f] MIB PASSES [GATE]\n", stderr);
    return 2;
}

int main(int argc, char **argv)
{
    bool threads = false, forks = false;
    for (int option; (option = getopt(argc, argv, "tjf")) != -1;) {
        if (option == '?')
            return usage();
        if (option == 't')
            start_timer();
        threads |= option == 'j';
        forks |= option == 'f';
    }
    argc -= optind;
    argv += optind;
    if (argc != 2 && argc != 3)
        return usage();

    uint64_t mib = strtoull(argv[0], NULL, 10), passes = strtoull(argv[1], NULL, 10);
    struct sweep sweep = {.first = (uint64_t)getpid() << 24, .pages = mib * PAGES_PER_MIB};
    sweep.words = mmap(NULL, mib << 20, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(sweep.words != MAP_FAILED, "hog: mmap");
    sweep_alone(&sweep);
    if (argc == 3)
        wait_at(argv[2]);
    for (sweep.pass = 1; sweep.pass <= passes; sweep.pass++) {
        if (forks) {
            sweep_in_child(&sweep, false);
            sweep_in_child(&sweep, true);
        }
        if (threads)
            sweep_in_threads(&sweep);
        else
            sweep_alone(&sweep);
    }
    printf("hog: checked %" PRIu64 " MiB, %" PRIu64 " wrong words\n", mib * passes, sweep.wrong);
    return sweep.wrong != 0;
}
