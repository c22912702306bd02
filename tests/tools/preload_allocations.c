/*
 * An LD_PRELOAD library that counts a process's heap allocations, as one 64-bit word in the file
 * allocations.PID of the current folder.
 */
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t nmemb, size_t size);
void *__libc_realloc(void *ptr, size_t size);
void *__libc_memalign(size_t alignment, size_t size);

static _Atomic uint64_t before_start, *count = &before_start;

__attribute__((constructor)) static void share_count(void)
{
    char path[32];
    snprintf(path, sizeof path, "allocations.%d", getpid());
    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0 || ftruncate(fd, sizeof *count) < 0)
        abort();
    void *shared = mmap(NULL, sizeof *count, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (shared == MAP_FAILED)
        abort();
    count = shared;
    close(fd);
}

void *malloc(size_t size)
{
    ++*count;
    return __libc_malloc(size);
}

void *calloc(size_t nmemb, size_t size)
{
    ++*count;
    return __libc_calloc(nmemb, size);
}

void *realloc(void *ptr, size_t size)
{
    ++*count;
    return __libc_realloc(ptr, size);
}

void *memalign(size_t alignment, size_t size)
{
    ++*count;
    return __libc_memalign(alignment, size);
}

void *aligned_alloc(size_t alignment, size_t size)
{
    return memalign(alignment, size);
}

int posix_memalign(void **memptr, size_t alignment, size_t size)
{
    *memptr = memalign(alignment, size);
    return *memptr ? 0 : ENOMEM;
}
