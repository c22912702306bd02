/* The doctor's check of /etc/fstab, whose swap the boot waits for before there is a network. */
#include "rpctl/doctor/doctor.h"

#include <limits.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Whether `source`, which may be a link or a tag such as UUID=..., stands for `device_path`. */
static bool names_device(const char *source, const char *device_path)
{
    char link[PATH_MAX], target[PATH_MAX];

    if (strncmp(source, "UUID=", strlen("UUID=")) == 0)
        snprintf(link, sizeof(link), "/dev/disk/by-uuid/%s", source + strlen("UUID="));
    else if (strncmp(source, "LABEL=", strlen("LABEL=")) == 0)
        snprintf(link, sizeof(link), "/dev/disk/by-label/%s", source + strlen("LABEL="));
    else
        snprintf(link, sizeof(link), "%s", source);
    return strcmp(realpath(link, target) ? target : link, device_path) == 0;
}

/* systemd/fstab-generator leaves this link. */
static bool is_handed_over(const char *device_path)
{
    char link[PATH_MAX];

    snprintf(link, sizeof(link), "/run/systemd/generator.early/swap.target.requires/dev-%s.swap",
             basename(device_path));
    return access(link, F_OK) == 0;
}

/* Such a device is nbd-client's, whose own unit attaches it early enough. */
static bool is_in_nbdtab(const char *device_path)
{
    FILE *table = fopen("/etc/nbdtab", "re");
    char line[PATH_MAX], name[64];
    bool found = false;

    if (!table)
        return false;
    while (!found && fgets(line, sizeof(line), table))
        found =
            sscanf(line, "%63s", name) == 1 && strcmp(basename(name), basename(device_path)) == 0;
    fclose(table);
    return found;
}

static void report_line(struct doctor *doctor, const char *source, const char *device_path)
{
    if (strcmp(source, device_path) != 0)
        doctor_report(doctor, VERDICT_WARNING, "fstab",
                      "the next boot will wait in vain for %s; write %s in its place", source,
                      device_path);
    else if (is_handed_over(device_path))
        doctor_report(doctor, VERDICT_OK, "fstab", "rpswap.service stands in for the line for %s",
                      device_path);
    else
        doctor_report(doctor, VERDICT_WARNING, "fstab",
                      "the next boot will wait in vain for %s; remove its line%s", device_path,
                      doctor->socket_path ? "" : ", or run 'systemctl enable rpswap'");
}

void doctor_check_fstab(struct doctor *doctor)
{
    const char *device_path = doctor->device_path ? doctor->device_path : "/dev/nbd0";
    FILE *fstab = is_in_nbdtab(device_path) ? NULL : setmntent("/etc/fstab", "re");

    if (!fstab)
        return;
    for (const struct mntent *line; (line = getmntent(fstab));) {
        if (strcmp(line->mnt_type, MNTTYPE_SWAP) == 0 && !hasmntopt(line, MNTOPT_NOAUTO) &&
            names_device(line->mnt_fsname, device_path))
            report_line(doctor, line->mnt_fsname, device_path);
    }
    endmntent(fstab);
}
