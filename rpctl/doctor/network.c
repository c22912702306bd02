/*
 * The doctor's checks of what keeps this host's network up. A program that has been swapped out to
 * another host cannot bring the network back, because it would first need the network.
 */
#include "common/os/sysfile.h"
#include "rpctl/doctor/doctor.h"

#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* As the kernel has them, cut to 15 characters. install.mk lists their units. */
static const char *const daemon_names[] = {
    "systemd-network", "NetworkManager", "connmand",       "dhclient",
    "dhcpcd",          "udhcpc",         "wpa_supplicant", "iwd",
    "openvpn",         "charon",         "charon-systemd", "pluto",
    "tailscaled",      "zerotier-one",   "wireguard-go",   "pppd",
    "ovs-vswitchd",    "ovsdb-server",   "zebra",          "bgpd",
    "ospfd",           "bird",
};

/* Managers that take a link's addresses away with its carrier, unless a setting says not to. */
static const struct manager {
    const char *name, *files, *key, *cure;
} managers[] = {
    {"systemd-network", "{/etc,/run,/usr/lib}/systemd/network/*.network{,.d/*.conf}",
     "IgnoreCarrierLoss", "set IgnoreCarrierLoss=yes in the link's .network file"},
    {"NetworkManager", "{/etc,/run,/usr/lib}/NetworkManager/{NetworkManager.conf,conf.d/*.conf}",
     "ignore-carrier", "set ignore-carrier=* in NetworkManager.conf"},
};

struct process_field {
    char text[PATH_MAX];
};

/* Finds the line of a file that starts with `key`, and keeps the rest of it. */
static bool read_line(const char *path, const char *key, struct process_field *field)
{
    FILE *lines = fopen(path, "re");
    char line[sizeof(field->text)];
    bool found = false;

    if (!lines)
        return false;
    while (!found && fgets(line, sizeof(line), lines))
        found = strncmp(line, key, strlen(key)) == 0;
    fclose(lines);
    if (found)
        snprintf(field->text, sizeof(field->text), "%s", line + strlen(key));
    return found;
}

static bool read_field(long pid, const char *file, const char *key, struct process_field *field)
{
    char path[64];

    snprintf(path, sizeof(path), "/proc/%ld/%s", pid, file);
    return read_line(path, key, field);
}

static bool is_network_daemon(const char *name)
{
    for (size_t i = 0; i < ARRAY_LEN(daemon_names); i++) {
        if (strcmp(name, daemon_names[i]) == 0)
            return true;
    }
    return false;
}

/* A container's network is not the one that we page over. */
static bool has_other_network(long pid)
{
    char path[64];
    struct stat ours, theirs;

    snprintf(path, sizeof(path), "/proc/%ld/ns/net", pid);
    return stat("/proc/self/ns/net", &ours) == 0 && stat(path, &theirs) == 0 &&
           ours.st_ino != theirs.st_ino;
}

static bool cgroup_forbids_swap(long pid)
{
    struct process_field cgroup;
    struct sysfile_line limit;

    if (!read_field(pid, "cgroup", "0::", &cgroup))
        return false;
    for (char *end = strchr(cgroup.text, '\n'); end; end = strrchr(cgroup.text, '/')) {
        *end = '\0';
        if (sysfile_read(&limit, "/sys/fs/cgroup%s/memory.swap.max", cgroup.text) == 0 &&
            strcmp(limit.text, "0") == 0)
            return true;
    }
    return false;
}

static bool is_partly_in_swap(long pid)
{
    struct process_field size;

    return read_field(pid, "status", "VmSwap:", &size) && strtol(size.text, NULL, 10) > 0;
}

static bool keeps_addresses(const struct manager *manager)
{
    struct process_field value;
    bool found = false;
    glob_t files;

    if (glob(manager->files, GLOB_BRACE, NULL, &files) != 0)
        return false;
    for (size_t i = 0; !found && i < files.gl_pathc; i++)
        found = read_line(files.gl_pathv[i], manager->key, &value) && !strstr(value.text, "no") &&
                !strstr(value.text, "false");
    globfree(&files);
    return found;
}

/* Putting an address back takes memory, and reclaim then waits for writes that need the address. */
static void check_carrier(struct doctor *doctor, const char *name)
{
    for (size_t i = 0; i < ARRAY_LEN(managers); i++)
        if (strcmp(name, managers[i].name) == 0 && !keeps_addresses(&managers[i]))
            doctor_report(
                doctor, VERDICT_WARNING, "network",
                "%s drops addresses when a cable is pulled, which can stall a host that is "
                "swapping until write-timeout; %s",
                name, managers[i].cure);
}

static void check_process(struct doctor *doctor, long pid)
{
    struct sysfile_line name;

    if (sysfile_read(&name, "/proc/%ld/comm", pid) < 0 || !is_network_daemon(name.text) ||
        has_other_network(pid))
        return;
    if (!cgroup_forbids_swap(pid))
        doctor_report(doctor, VERDICT_WARNING, "network",
                      "%s (process %ld) can be swapped out, and a brief loss of the link can then "
                      "freeze this host; run it in a unit with MemorySwapMax=0, under cgroup v2",
                      name.text, pid);
    else if (is_partly_in_swap(pid))
        doctor_report(doctor, VERDICT_WARNING, "network",
                      "%s (process %ld) was partly swapped out before that was forbidden; run "
                      "'systemctl restart rpswap' to bring it back",
                      name.text, pid);
    else
        doctor_report(doctor, VERDICT_OK, "network", "%s (process %ld) is kept out of swap",
                      name.text, pid);
    check_carrier(doctor, name.text);
}

/* ifupdown lists the interfaces that it has brought up, as "eth0=eth0". */
static void check_ifupdown(struct doctor *doctor)
{
    FILE *interfaces = fopen("/run/network/ifstate", "re");
    char line[128];
    bool found = false;

    if (!interfaces)
        return;
    while (!found && fgets(line, sizeof(line), interfaces))
        found = strchr(line, '=') && strncmp(line, "lo=", strlen("lo=")) != 0;
    fclose(interfaces);
    if (found)
        doctor_report(doctor, VERDICT_WARNING, "network",
                      "ifupdown manages %.*s, and after an ifdown the ifup may wait for swap for "
                      "ever; run 'systemctl stop rpclient' before ifdown or a restart of "
                      "networking.service",
                      (int)strcspn(line, "="), line);
}

void doctor_check_network(struct doctor *doctor)
{
    glob_t processes;

    if (glob("/proc/[0-9]*", 0, NULL, &processes) == 0) {
        for (size_t i = 0; i < processes.gl_pathc; i++)
            check_process(doctor, strtol(processes.gl_pathv[i] + strlen("/proc/"), NULL, 10));
        globfree(&processes);
    }
    check_ifupdown(doctor);
}
