/* scan FILE MIB: map the start of FILE and read every page of it, again and again until killed. */
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

enum {
    PAGE_BYTES = 4096,
};

int main(int argc, char **argv)
{
    size_t size = argc == 3 ? strtoul(argv[2], NULL, 10) << 20 : 0;
    if (size == 0) {
        fputs("usage: scan FILE MIB\n", stderr);
        return 2;
    }
    int fd = open(argv[1], O_RDONLY);
    const volatile uint8_t *bytes =
        fd < 0 ? MAP_FAILED : mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0);
    if (bytes == MAP_FAILED) {
        perror(argv[1]);
        return 1;
    }
    for (size_t at = 0;; at = (at + PAGE_BYTES) % size)
        (void)bytes[at];
}
