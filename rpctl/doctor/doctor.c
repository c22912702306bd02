/* rpctl doctor: reads the daemons' settings, runs the checks, and sums them up. */
#include "rpctl/doctor/doctor.h"

#include "common/os/identity.h"
#include "common/settings/settings.h"
#include "rpctl/commands.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* rpclient's modes, the default first, and in how many domains each keeps a page. */
static const char *const mode_names[] = {"remote-mirror", "local-mirror", "remote", "local", NULL};
static const unsigned mode_domains[] = {2, 1, 1, 0};

/* Reads the file as the daemon that owns `section` would. */
static void load_settings(struct doctor *doctor, const char *section, int argc, char **argv)
{
    struct settings_warnings warnings = {0};
    unsigned mode = 0;
    const struct setting settings[] = {
        {"borrows", SETTING_FLAG, &doctor->borrows,
         .help = "fail if a client would lack something here (implied while one runs); not a key"},
        {"control", SETTING_PATH, &doctor->control_path,
         .help = "the admin socket of a daemon that is not in the usual places"},
        {"key", SETTING_PATH, &doctor->key_path, .help = "the cluster key"},
        {"traders", SETTING_ADDRESSES, &doctor->traders, .help = "the cluster's traders"},
        {"domain", SETTING_NAME, doctor->domain, .help = "the client's (default: this host)"},
        {"mode", SETTING_CHOICE, &mode, "the client's mode", .choices = mode_names},
        {"device", SETTING_PATH, &doctor->device_path, "the client's NBD device",
         .yields_to = "socket"},
        {"socket", SETTING_PATH, &doctor->socket_path, "the client's NBD socket, if it has one",
         .yields_to = "device"},
        {"swap", SETTING_FLAG, &doctor->swap, .help = "with --socket: it is to serve swap"},
        {0},
    };
    const struct program program = {
        .name = "rpctl doctor",
        .usage = "[OPTION]...",
        .summary =
            "Checks the settings, the key, each trader and lender, and this host and its\n"
            "daemons, and gives the cure for each fault. It changes nothing. Run it as root.",
        .section = section,
        .settings = settings,
        .checks_whole_file = true,
        /* The first reading covers the whole file, so a second has nothing to add. */
        .warnings = strcmp(section, "rpclient") == 0 ? &warnings : NULL,
    };

    *doctor = (struct doctor){.key_path = KEY_DEFAULT_PATH};
    settings_load(&program, argc, argv);
    for (size_t i = 0; i < warnings.count; i++)
        doctor_report(doctor, VERDICT_WARNING, "settings", "%s", warnings.at[i].text);
    doctor->domains_wanted = mode_domains[mode];
}

/* Settles whose settings apply. Returns whether a daemon of this host needs the cluster. */
static bool configure(struct doctor *doctor, const struct doctor *lender)
{
    bool lends = doctor->runs_lender, borrows = doctor->borrows || doctor->runs_client;
    bool is_local = doctor->domains_wanted == 0;

    if (!borrows && (lends || !doctor->traders) && lender->traders) {
        doctor->traders = lender->traders;
        doctor->key_path = lender->key_path;
    }
    doctor->borrows = borrows;
    return lends || !is_local;
}

static void check_membership(struct doctor *doctor)
{
    struct key_ring keys;
    struct problem problem;
    int error = key_load(doctor->key_path, &keys, &problem);

    if (error)
        doctor_report(doctor, VERDICT_FAILED, "key", "%s", problem.text);
    else
        doctor_report(doctor, VERDICT_OK, "key", "%s is valid and private", doctor->key_path);
    if (!doctor->domain[0] && identity_default_domain(doctor->domain, &problem) < 0)
        doctor_report(doctor, VERDICT_FAILED, "domain", "%s", problem.text);
    if (!doctor->traders)
        doctor_report(doctor, VERDICT_FAILED, "traders",
                      "none is named; add a line such as 'traders = host1, host2' to the settings "
                      "file");
    else if (error)
        doctor_report(doctor, VERDICT_WARNING, "traders", "cannot be checked without the key");
    else
        doctor_check_cluster(doctor, &keys);
    key_ring_wipe(&keys);
}

int command_doctor(int argc, char **argv)
{
    struct doctor doctor, lender;

    load_settings(&doctor, "rpclient", argc, argv);
    load_settings(&lender, "rpsrvd", argc, argv);
    doctor_check_daemons(&doctor, lender.control_path);
    if (configure(&doctor, &lender))
        check_membership(&doctor);
    else
        doctor_report(&doctor, VERDICT_OK, "cluster", "mode local needs no key, trader or lender");
    doctor_check_host(&doctor);

    unsigned failures = doctor.findings[VERDICT_FAILED];
    unsigned warnings = doctor.findings[VERDICT_WARNING];

    printf("%u failure%s, %u warning%s.\n", failures, failures == 1 ? "" : "s", warnings,
           warnings == 1 ? "" : "s");
    return failures > 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
