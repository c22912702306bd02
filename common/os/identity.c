#include "common/os/identity.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <openssl/sha.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define BOOT_ID_PATH    "/proc/sys/kernel/random/boot_id"
#define MACHINE_ID_PATH "/etc/machine-id"

/* Returns whether the file has a first line that is not empty. */
static bool read_id(const char *path, char id[NAME_BYTES])
{
    FILE *file = fopen(path, "re");

    if (!file || !fgets(id, NAME_BYTES, file))
        id[0] = '\0';
    if (file)
        fclose(file);
    id[strcspn(id, "\n")] = '\0';
    return id[0] != '\0';
}

void identity_default_name(char name[NAME_BYTES])
{
    char host[HOST_NAME_MAX + 1] = "";

    gethostname(host, sizeof(host) - 1);
    snprintf(name, NAME_BYTES, "%.*s", NAME_BYTES - 1, host[0] ? host : "localhost");
    for (char *at = name; *at; at++)
        if (*at < ' ' || *at > '~')
            *at = '?';
}

int identity_default_domain(char domain[NAME_BYTES], struct problem *problem)
{
    if (read_id(BOOT_ID_PATH, domain))
        return 0;
    return problem_set(problem, -ENOENT, "cannot read %s; mount /proc, or give --domain",
                       BOOT_ID_PATH);
}

static int digest_of(const void *input, size_t size, uint64_t *number, struct problem *problem)
{
    uint8_t digest[SHA256_DIGEST_LENGTH];

    if (!SHA256(input, size, digest))
        return problem_set(problem, -EIO, "OpenSSL cannot compute SHA-256");
    memcpy(number, digest, sizeof(*number));
    *number |= 1;
    return 0;
}

int identity_of_seat(uint16_t port, uint64_t *seat, struct problem *problem)
{
    struct {
        char boot[NAME_BYTES];
        uint64_t network, port;
    } input = {.port = port};
    struct stat network;

    /* With no boot id, a seat that nobody else has proves nothing, which is safe. */
    if (!read_id(BOOT_ID_PATH, input.boot) && getentropy(input.boot, sizeof(input.boot)) < 0)
        return problem_set(problem, -errno, "cannot get random numbers: %s", strerror(errno));
    if (stat("/proc/self/ns/net", &network) == 0)
        input.network = network.st_ino;
    return digest_of(&input, sizeof(input), seat, problem);
}

/* The real path of the directory that holds `path`, whose last part starts at `base`. */
static int resolve_directory(const char *path, const char *base, char resolved[PATH_MAX])
{
    char directory[PATH_MAX];

    snprintf(directory, sizeof(directory), "%.*s.", (int)(base - path), path);
    return realpath(directory, resolved) ? 0 : -errno;
}

int identity_of_client(const char *name, const char *path, uint64_t *identity,
                       struct problem *problem)
{
    const char *slash = strrchr(path, '/');
    const char *base = slash ? slash + 1 : path;
    struct {
        char name[NAME_BYTES], machine[NAME_BYTES], directory[PATH_MAX], base[NAME_MAX + 1];
    } input = {0};
    char directory[PATH_MAX];
    int error = resolve_directory(path, base, directory);

    if (error)
        return problem_set(problem, error, "cannot use %s: %s", path, strerror(-error));
    /* Without a machine id, it is safer to change at each boot than to pass for another host. */
    if (!read_id(MACHINE_ID_PATH, input.machine) && !read_id(BOOT_ID_PATH, input.machine))
        return problem_set(problem, -ENOENT, "cannot read %s or %s", MACHINE_ID_PATH, BOOT_ID_PATH);
    snprintf(input.name, sizeof(input.name), "%s", name);
    snprintf(input.directory, sizeof(input.directory), "%s", directory);
    snprintf(input.base, sizeof(input.base), "%s", base);
    return digest_of(&input, sizeof(input), identity, problem);
}

bool identity_is_default_domain(const char *domain)
{
    static const char form[] = "00000000-0000-0000-0000-000000000000";

    for (size_t i = 0; form[i]; i++)
        if (form[i] == '-' ? domain[i] != '-' : !isxdigit((unsigned char)domain[i]))
            return false;
    return domain[strlen(form)] == '\0';
}
