/* An LD_PRELOAD library in which pwrite() hangs while the working folder has a file disk.stuck. */
#include <sys/syscall.h>
#include <unistd.h>

enum {
    POLL_US = 10000
};

ssize_t pwrite(int fd, const void *buf, size_t n, off_t offset)
{
    while (access("disk.stuck", F_OK) == 0)
        usleep(POLL_US);
    return syscall(SYS_pwrite64, fd, buf, n, offset);
}
