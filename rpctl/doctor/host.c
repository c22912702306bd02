/* The doctor's checks of this host: the nbd module, the reserve, the devices and privileges. */
#include "common/os/nbd_devices.h"
#include "common/os/protect.h"
#include "common/os/sysfile.h"
#include "rpctl/doctor/doctor.h"

#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <unistd.h>

/* Reads modprobe's index, since asking the kernel for the driver would load it. */
static bool nbd_is_installed(void)
{
    struct utsname kernel;
    char path[PATH_MAX], *line = NULL;
    size_t capacity = 0;
    bool found = false;

    if (uname(&kernel) < 0)
        return false;
    snprintf(path, sizeof(path), "/lib/modules/%s/modules.dep", kernel.release);

    FILE *modules = fopen(path, "re");

    if (!modules)
        return false;
    while (!found && getline(&line, &capacity, modules) > 0)
        found = strstr(line, "/nbd.ko") != NULL;
    free(line);
    fclose(modules);
    return found;
}

static void check_nbd(struct doctor *doctor)
{
    bool loaded = access("/sys/module/nbd", F_OK) == 0;
    struct problem problem;

    if (loaded && doctor->device_path && access(doctor->device_path, F_OK) < 0) {
        problem_set(&problem, -errno, "%s does not exist; set 'device' to one of /dev/nbd*",
                    doctor->device_path);
        doctor_report_lack(doctor, "nbd", problem.text);
    } else if (loaded) {
        doctor_report(doctor, VERDICT_OK, "nbd", "the module is loaded");
    } else if (nbd_is_installed()) {
        doctor_report(doctor, VERDICT_OK, "nbd",
                      "the module is installed; rpclient.service or 'modprobe nbd' loads it");
    } else {
        doctor_report_lack(doctor, "nbd",
                           "the running kernel has no nbd module; install its modules, or boot one "
                           "with CONFIG_BLK_DEV_NBD");
    }
}

static void check_reserve(struct doctor *doctor)
{
    long long present_kib = protect_reserve_kib(), needed_kib = protect_needed_kib();
    struct problem problem;

    if (protect_check_reserve(&problem) < 0)
        doctor_report_lack(doctor, "reserve", problem.text);
    else if (present_kib < needed_kib)
        doctor_report(doctor, VERDICT_OK, "reserve",
                      "vm.min_free_kbytes is %lld, which rpclient will raise to %lld", present_kib,
                      needed_kib);
    else
        doctor_report(doctor, VERDICT_OK, "reserve",
                      "vm.min_free_kbytes is %lld, and %lld is needed", present_kib, needed_kib);
}

static bool is_client_device(const struct doctor *doctor, int index)
{
    struct stat file;

    if (!doctor->device_path)
        return !doctor->socket_path && index == 0;
    return stat(doctor->device_path, &file) == 0 && nbd_devices_index_of(file.st_rdev) == index;
}

static void check_scheduler(struct doctor *doctor, unsigned index, bool is_swap)
{
    struct problem problem;

    if (protect_scheduler_holds(index))
        doctor_report(doctor, VERDICT_OK, "scheduler", "/dev/nbd%u has none", index);
    else if (is_swap)
        doctor_report(doctor, doctor->borrows ? VERDICT_FAILED : VERDICT_WARNING, "scheduler",
                      "/dev/nbd%u is swap and has an I/O scheduler, so a signal to a process can "
                      "lose all swap; run 'echo none >%s'",
                      index, protect_scheduler_path(index).text);
    else if (protect_check_scheduler(index, &problem) < 0)
        doctor_report_lack(doctor, "scheduler", problem.text);
    else
        doctor_report(doctor, VERDICT_OK, "scheduler",
                      "/dev/nbd%u has one, which rpclient will turn off", index);
}

/* A client outlives the thread that attached its device, unless it is of the first release. */
static bool has_lost_client(const struct doctor *doctor, unsigned index)
{
    struct sysfile_line backend;

    if (sysfile_read(&backend, "/sys/block/nbd%u/backend", index) == 0 && strchr(backend.text, '.'))
        return nbd_devices_is_deserted(backend.text);
    return !doctor->runs_client && nbd_devices_is_rpclients(index) &&
           kill(nbd_devices_attacher(index), 0) < 0 && errno == ESRCH;
}

static void check_device(struct doctor *doctor, int index)
{
    struct swap_area area;
    bool is_swap = nbd_devices_find_swap(index, &area) > 0;

    if (is_swap && has_lost_client(doctor, (unsigned)index))
        doctor_report(doctor, VERDICT_FAILED, "swap",
                      "the rpclient of %s has died, and the pages there are lost; restart the host",
                      area.path);
    else if (is_swap || is_client_device(doctor, index))
        check_scheduler(doctor, (unsigned)index, is_swap);
}

static void check_devices(struct doctor *doctor)
{
    DIR *devices = opendir(NBD_DEVICES_FOLDER);

    for (int index; (index = nbd_devices_next(devices)) >= 0;)
        check_device(doctor, index);
    if (devices)
        closedir(devices);
}

/* The measures cannot all be undone, so a child takes them. `shared` must be shared with it. */
static int try_protections(struct problem *shared)
{
    int status = 0;
    pid_t child = fork();

    if (child == 0)
        _exit(protect_self(shared) == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
    if (child < 0 || waitpid(child, &status, 0) < 0)
        return problem_set(shared, -errno, "cannot run a process to try them: %s", strerror(errno));
    if (WIFSIGNALED(status))
        return problem_set(shared, -EPERM,
                           "a process that tried them was killed (%s); lift any system call filter",
                           strsignal(WTERMSIG(status)));
    return WEXITSTATUS(status) == EXIT_SUCCESS ? 0 : -EPERM;
}

static void check_privileges(struct doctor *doctor)
{
    struct problem *problem =
        mmap(NULL, sizeof(*problem), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    if (problem == MAP_FAILED) {
        doctor_report(doctor, VERDICT_FAILED, "privileges", "there is no memory to try them");
        return;
    }
    if (try_protections(problem) < 0)
        doctor_report_lack(doctor, "privileges", problem->text);
    else
        doctor_report(doctor, VERDICT_OK, "privileges",
                      "I/O flusher, real-time scheduling, OOM exemption and locked memory");
    munmap(problem, sizeof(*problem));
}

void doctor_check_host(struct doctor *doctor)
{
    if (doctor->socket_path && !doctor->device_path && !doctor->swap) {
        doctor_report(doctor, VERDICT_OK, "host",
                      "a client on a socket needs no module, reserve or privilege");
        return;
    }
    check_nbd(doctor);
    check_reserve(doctor);
    check_devices(doctor);
    check_privileges(doctor);
    if (!doctor->borrows)
        return;
    doctor_check_fstab(doctor);
    if (doctor->domains_wanted > 0)
        doctor_check_network(doctor);
}
