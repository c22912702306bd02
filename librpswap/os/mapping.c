#include "librpswap/os/mapping.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#define PAGEMAP_PRESENT (UINT64_C(1) << 63)

static uint8_t *address_of(const struct mapping *mapping, uint32_t page)
{
    return mapping->base + bytes_of_pages(page);
}

static struct uffdio_range range_of(const struct mapping *mapping, struct span span)
{
    return (struct uffdio_range){(uintptr_t)address_of(mapping, span.first),
                                 bytes_of_pages(span.count)};
}

static int cannot(struct problem *problem, const char *action)
{
    return problem_set(problem, -errno, "cannot %s: %s", action, strerror(errno));
}

static int open_through_device(int flags)
{
    int device = open("/dev/userfaultfd", O_RDWR | O_CLOEXEC);

    if (device < 0)
        return -1;

    int fd = ioctl(device, USERFAULTFD_IOC_NEW, flags);

    close(device);
    return fd;
}

/* The first two ways need privileges, and also catch the faults of system calls. */
static int open_userfaultfd(void)
{
    int flags = O_CLOEXEC | O_NONBLOCK;
    int fd = (int)syscall(SYS_userfaultfd, flags);

    if (fd < 0)
        fd = open_through_device(flags);
    return fd < 0 ? (int)syscall(SYS_userfaultfd, flags | UFFD_USER_MODE_ONLY) : fd;
}

static int open_faults(struct mapping *mapping, struct problem *problem)
{
    struct uffdio_api api = {.api = UFFD_API, .features = UFFD_FEATURE_WP_HUGETLBFS_SHMEM};

    mapping->fault_fd = open_userfaultfd();
    if (mapping->fault_fd < 0 && (errno == EPERM || errno == EACCES || errno == ENOSYS))
        return problem_set(problem, errno == ENOSYS ? -ENOSYS : -EPERM,
                           "cannot use userfaultfd: %s; it needs Linux 5.19 or later, and in a "
                           "container a seccomp profile that allows it",
                           strerror(errno));
    if (mapping->fault_fd < 0 && errno != EINVAL)
        return cannot(problem, "open a userfaultfd");
    if (mapping->fault_fd < 0 || ioctl(mapping->fault_fd, UFFDIO_API, &api) < 0)
        return problem_set(problem, -EOPNOTSUPP,
                           "this kernel's userfaultfd cannot write-protect shared memory; that "
                           "needs Linux 5.19 or later, with CONFIG_PTE_MARKER_UFFD_WP");
    return 0;
}

static int open_file(struct mapping *mapping, struct problem *problem)
{
    uint64_t size_bytes = bytes_of_pages(mapping->page_count);
    struct rlimit limit;

    /* The kernel would answer with SIGXFSZ. */
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur < size_bytes)
        return problem_set(problem, -EFBIG,
                           "the region is a memory file, and over the limit on the size of files; "
                           "raise 'ulimit -f'");
    mapping->file_fd = memfd_create("rpswap", MFD_CLOEXEC);
    if (mapping->file_fd < 0 || ftruncate(mapping->file_fd, (off_t)size_bytes) < 0)
        return cannot(problem, "make the region's memory file");
    return 0;
}

/* It starts inaccessible, since after mlockall() the kernel would fill it at once. */
static int map_file(struct mapping *mapping, uint32_t paged_count, struct problem *problem)
{
    size_t size_bytes = bytes_of_pages(mapping->page_count);
    void *base = mmap(NULL, size_bytes, PROT_NONE, MAP_SHARED, mapping->file_fd, 0);

    if (base == MAP_FAILED)
        return cannot(problem, "find addresses for the region");
    mapping->base = base;
    madvise(base, size_bytes, MADV_NOHUGEPAGE); /* fails where there are no huge pages */

    struct uffdio_register watch = {.range = range_of(mapping, (struct span){0, paged_count}),
                                    .mode = UFFDIO_REGISTER_MODE_MISSING | UFFDIO_REGISTER_MODE_WP};

    /* A child, or a core dump, would fill the holes with zeros. */
    if (munlock(base, size_bytes) < 0 || madvise(base, size_bytes, MADV_DONTFORK) < 0 ||
        madvise(base, size_bytes, MADV_DONTDUMP) < 0 ||
        ioctl(mapping->fault_fd, UFFDIO_REGISTER, &watch) < 0 ||
        mprotect(base, size_bytes, PROT_READ | PROT_WRITE) < 0)
        return cannot(problem, "put the region under userfaultfd");
    return 0;
}

int mapping_open(struct mapping *mapping, uint32_t page_count, uint32_t paged_count,
                 struct problem *problem)
{
    if (sysconf(_SC_PAGESIZE) != PAGE_BYTES)
        return problem_set(problem, -EOPNOTSUPP, "this kernel's pages are not of 4 KiB");
    mapping->page_count = page_count;
    mapping->pagemap_fd = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);

    int error = open_faults(mapping, problem);

    if (!error)
        error = open_file(mapping, problem);
    return error ? error : map_file(mapping, paged_count, problem);
}

static void close_descriptors(struct mapping *mapping)
{
    int fds[] = {mapping->file_fd, mapping->fault_fd, mapping->pagemap_fd};

    for (size_t i = 0; i < ARRAY_LEN(fds); i++)
        if (fds[i] >= 0)
            close(fds[i]);
    *mapping = MAPPING_CLOSED;
}

void mapping_close(struct mapping *mapping)
{
    /* In this order: without its userfaultfd, the mapping's holes would read as zeros. */
    if (mapping->base)
        munmap(mapping->base, bytes_of_pages(mapping->page_count));
    close_descriptors(mapping);
}

void mapping_disown(struct mapping *mapping)
{
    (void)mmap(mapping->base, bytes_of_pages(mapping->page_count), PROT_NONE,
               MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE, -1, 0);
    close_descriptors(mapping);
}

size_t mapping_take_faults(struct mapping *mapping, struct fault faults[FAULTS_AT_ONCE])
{
    struct uffd_msg messages[FAULTS_AT_ONCE];
    ssize_t size = read(mapping->fault_fd, messages, sizeof(messages));
    size_t count = size < 0 ? 0 : (size_t)size / sizeof(messages[0]);

    for (size_t i = 0; i < count; i++) { /* no other kind of event has been asked for */
        uint64_t offset = messages[i].arg.pagefault.address - (uintptr_t)mapping->base;

        faults[i].page = (uint32_t)(offset / PAGE_BYTES);
        faults[i].writes = messages[i].arg.pagefault.flags & UFFD_PAGEFAULT_FLAG_WRITE;
    }
    return count;
}

uint32_t mapping_fill(struct mapping *mapping, struct span span, const uint8_t *bytes,
                      bool writable)
{
    struct uffdio_copy copy = {.dst = (uintptr_t)address_of(mapping, span.first),
                               .src = (uintptr_t)bytes,
                               .len = bytes_of_pages(span.count),
                               .mode = writable ? 0 : UFFDIO_COPY_MODE_WP};

    if (ioctl(mapping->fault_fd, UFFDIO_COPY, &copy) == 0)
        return span.count;
    return copy.copy > 0 ? (uint32_t)(copy.copy / PAGE_BYTES) : 0;
}

static int protect_at_once(struct mapping *mapping, struct span span, uint64_t mode)
{
    struct uffdio_writeprotect change = {range_of(mapping, span), mode};

    return ioctl(mapping->fault_fd, UFFDIO_WRITEPROTECT, &change) < 0 ? -errno : 0;
}

/* Linux 6.1 refuses a range that the program has split, as mprotect() does. */
static int protect(struct mapping *mapping, struct span span, uint64_t mode)
{
    int error = protect_at_once(mapping, span, mode);

    if (error != -ENOENT)
        return error;
    error = 0;
    for (uint32_t page = span.first; page < span_end(span) && !error; page++)
        error = protect_at_once(mapping, span_of_page(page), mode);
    return error;
}

int mapping_freeze(struct mapping *mapping, struct span span, uint8_t *bytes)
{
    size_t size = bytes_of_pages(span.count);
    int error = protect(mapping, span, UFFDIO_WRITEPROTECT_MODE_WP);

    if (error)
        return error;

    ssize_t copied = pread(mapping->file_fd, bytes, size, (off_t)bytes_of_pages(span.first));

    return copied == (ssize_t)size ? 0 : -EIO;
}

void mapping_make_writable(struct mapping *mapping, struct span span)
{
    protect(mapping, span, 0); /* fails only for what the program has unmapped */
}

void mapping_wake(struct mapping *mapping, uint32_t page)
{
    struct uffdio_range range = range_of(mapping, span_of_page(page));

    ioctl(mapping->fault_fd, UFFDIO_WAKE, &range);
}

int mapping_drop(struct mapping *mapping, struct span span)
{
    return fallocate(mapping->file_fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                     (off_t)bytes_of_pages(span.first), (off_t)bytes_of_pages(span.count)) < 0
               ? -errno
               : 0;
}

/* UFFDIO_POISON is not in Linux 6.1, but any kernel gives SIGBUS beyond the end of a file. */
void mapping_poison(struct mapping *mapping, uint32_t page)
{
    off_t beyond = (off_t)bytes_of_pages((uint64_t)mapping->page_count + page);
    uint8_t *address = address_of(mapping, page);

    /* If the process is out of mappings, the file's end must move, which loses every page. */
    if (mmap(address, PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, mapping->file_fd,
             beyond) != MAP_FAILED)
        madvise(address, PAGE_BYTES, MADV_DONTFORK);
    else if (ftruncate(mapping->file_fd, 0) < 0)
        return;
    mapping_wake(mapping, page);
}

bool mapping_take_use(struct mapping *mapping, struct span span, bool used[USE_SPAN_PAGES])
{
    uint64_t entries[USE_SPAN_PAGES];
    uint8_t *start = address_of(mapping, span.first);
    size_t size = span.count * sizeof(entries[0]);
    off_t offset = (off_t)((uintptr_t)start / PAGE_BYTES * sizeof(entries[0]));
    bool any = false;

    if (mapping->pagemap_fd < 0 ||
        pread(mapping->pagemap_fd, entries, size, offset) != (ssize_t)size)
        return false;
    for (uint32_t i = 0; i < span.count; i++) {
        used[i] = entries[i] & PAGEMAP_PRESENT;
        any |= used[i];
    }
    /* Write protection outlasts this. */
    return !any || madvise(start, bytes_of_pages(span.count), MADV_DONTNEED) == 0;
}
