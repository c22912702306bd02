/* An LD_PRELOAD library in which pwritev() hangs while the working folder holds disk.stuck. */
#include <stdint.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
    POLL_US = 10000
};

ssize_t pwritev(int fd, const struct iovec *iovec, int count, off_t offset)
{
    while (access("disk.stuck", F_OK) == 0)
        usleep(POLL_US);
    return syscall(SYS_pwritev, fd, iovec, count, offset, (off_t)((uint64_t)offset >> 32));
}
