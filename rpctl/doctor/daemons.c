/* The doctor's checks of the daemons that run on this host, from their status reports. */
#include "rpctl/daemons.h"
#include "base/units.h"
#include "common/admin/places.h"
#include "common/os/nbd_devices.h"
#include "common/os/text.h"
#include "rpctl/doctor/doctor.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

struct plain {
    char text[512];
};

/* A text in a report, made safe for a terminal; empty if it is missing. */
static struct plain plain_field(const json_t *report, const char *key)
{
    const char *text = json_string_value(json_object_get(report, key));
    struct plain plain;

    snprintf(plain.text, sizeof(plain.text), "%s", text ? text : "");
    text_make_plain(plain.text);
    return plain;
}

static bool field_is(const json_t *report, const char *key, const char *text)
{
    return strcmp(plain_field(report, key).text, text) == 0;
}

static void check_client(struct doctor *doctor, const char *subject, const json_t *report)
{
    uint64_t lost_pages = reply_number(report, "lost_pages");
    uint64_t unreached = reply_number(json_object_get(report, "copies"), "stretches_with_none");
    struct plain cause = plain_field(report, "cause");
    const char *why = cause.text[0] ? cause.text : "see its log";

    if (lost_pages > 0 || field_is(report, "health", "failed"))
        doctor_report(doctor, VERDICT_FAILED, subject,
                      "it has lost %" PRIu64 " page%s (%s); restart the programs that had memory "
                      "in swap, or the host",
                      lost_pages, lost_pages == 1 ? "" : "s", why);
    else if (!json_is_true(json_object_get(report, "ready")))
        doctor_report(doctor, VERDICT_WARNING, subject,
                      "it does not serve yet; its log says what it waits for");
    else if (unreached > 0)
        doctor_report(doctor, VERDICT_FAILED, subject,
                      "part of its device has no copy in reach (%s); bring back the lender or the "
                      "disk that 'rpctl status' names",
                      why);
    else if (!field_is(report, "health", "healthy"))
        doctor_report(doctor, VERDICT_WARNING, subject,
                      "it is degraded (%s); 'rpctl status' shows the repair, and any room that "
                      "it lacks",
                      why);
    else
        doctor_report(doctor, VERDICT_OK, subject, "it is healthy");
}

static void check_standby(struct doctor *doctor, const char *subject, const json_t *report)
{
    const json_t *standby = json_object_get(report, "standby");
    struct plain trouble = plain_field(standby, "trouble");
    const char *why = trouble.text[0] ? trouble.text : "one is starting";

    if (!json_object_get(report, "device") || field_is(standby, "state", "ready"))
        return;
    doctor_report(doctor, VERDICT_WARNING, subject,
                  "it has no standby (%s), so its swap is lost if its process dies",
                  standby ? why : "its release has none; restart it");
}

/* The kernel does not say whether it discards. Without that, the device keeps every freed page. */
static void check_discards(struct doctor *doctor, const char *subject, const json_t *report)
{
    uint64_t held_bytes = reply_number(report, "used_bytes");
    struct swap_area area;
    struct stat device;

    if (stat(plain_field(report, "device").text, &device) < 0)
        return;

    int index = nbd_devices_index_of(device.st_rdev);

    if (index >= 0 && nbd_devices_find_swap(index, &area) > 0 &&
        held_bytes > 2 * area.used_bytes + reply_number(report, "size_bytes") / 8)
        doctor_report(doctor, VERDICT_WARNING, subject,
                      "it holds %s, but only %s is in swap, so its room does not return; turn "
                      "swap on with 'swapon --discard'",
                      size_format(held_bytes).text, size_format(area.used_bytes).text);
}

static void check_room(struct doctor *doctor, const char *subject, const json_t *report)
{
    const json_t *room = json_object_get(report, "room");

    if (field_is(room, "state", "low"))
        doctor_report(doctor, VERDICT_WARNING, subject,
                      "its room is running low, with %s of its reserve left; start more lenders",
                      size_format(reply_number(room, "reserved_bytes")).text);
    if (json_is_true(json_object_get(room, "elastic")))
        check_discards(doctor, subject, report);
}

static void check_borrowers(struct doctor *doctor, const char *subject, const json_t *clients)
{
    for (size_t i = 0; i < json_array_size(clients); i++) {
        const json_t *client = json_array_get(clients, i);

        if (json_object_get(client, "stuck"))
            doctor_report(doctor, VERDICT_WARNING, subject,
                          "it cannot take memory back from client %s (%s); start another lender",
                          plain_field(client, "name").text, plain_field(client, "stuck").text);
    }
}

static bool reaches_trader(const json_t *traders)
{
    for (size_t i = 0; i < json_array_size(traders); i++) {
        if (json_is_true(json_object_get(json_array_get(traders, i), "up")))
            return true;
    }
    return false;
}

static void check_lender(struct doctor *doctor, const char *subject, const json_t *report)
{
    unsigned warnings = doctor->findings[VERDICT_WARNING];

    if (field_is(report, "state", "paused"))
        doctor_report(doctor, VERDICT_WARNING, subject,
                      "it is paused, and offers nothing until 'rpctl resume'");
    else if (!field_is(report, "state", "lending"))
        doctor_report(doctor, VERDICT_WARNING, subject,
                      "it is %s, and offers nothing; see 'rpctl status'",
                      plain_field(report, "state").text);
    if (field_is(json_object_get(report, "strain"), "state", "thrashing"))
        doctor_report(doctor, VERDICT_WARNING, subject,
                      "its host is thrashing, so it offers nothing; see 'rpctl status'");
    if (!reaches_trader(json_object_get(report, "traders")))
        doctor_report(doctor, VERDICT_WARNING, subject,
                      "it reaches no trader, so no client can find it; start rptrader, or correct "
                      "its 'traders' setting");
    if (json_is_false(json_object_get(report, "memory_locked")))
        doctor_report(doctor, VERDICT_WARNING, subject,
                      "its memory is not locked, so lent pages may be swapped out; lift its limit "
                      "with LimitMEMLOCK=infinity or 'ulimit -l unlimited'");
    check_borrowers(doctor, subject, json_object_get(report, "clients"));
    if (doctor->findings[VERDICT_WARNING] == warnings)
        doctor_report(doctor, VERDICT_OK, subject, "it is lending");
}

static void check_report(struct doctor *doctor, const json_t *report)
{
    char subject[2 * sizeof(struct plain) + sizeof("local ")];

    snprintf(subject, sizeof(subject), "local %s %s", plain_field(report, "role").text,
             plain_field(report, "name").text);
    if (field_is(report, "role", "client")) {
        doctor->runs_client = true;
        check_client(doctor, subject, report);
        check_standby(doctor, subject, report);
        check_room(doctor, subject, report);
    } else if (field_is(report, "role", "lender")) {
        doctor->runs_lender = true;
        check_lender(doctor, subject, report);
    } else {
        doctor_report(doctor, VERDICT_OK, subject, "it answers");
    }
}

/* Returns false if none is there: a daemon that was killed leaves its socket behind. */
static bool check_daemon(struct doctor *doctor, const char *path)
{
    json_t *request = json_pack("{s:s}", "command", "status"), *report = NULL;
    struct admin_question question = {path, request, .timeout_ms = ANSWER_TIMEOUT_MS};
    struct problem problem;
    int error = request ? admin_ask(&question, &report, &problem)
                        : problem_set(&problem, -ENOMEM, "out of memory");
    bool is_stale = error == -ECONNREFUSED || error == -ENOENT;

    if (!error)
        check_report(doctor, report);
    else if (!is_stale)
        doctor_report(doctor, error == -EACCES ? VERDICT_WARNING : VERDICT_FAILED, "daemons", "%s",
                      problem.text);
    json_decref(request);
    json_decref(report);
    return !is_stale;
}

static void check_named(struct doctor *doctor, const char *path, const glob_t *checked)
{
    for (size_t i = 0; i < checked->gl_pathc; i++) {
        if (strcmp(checked->gl_pathv[i], path) == 0)
            return;
    }
    if (!check_daemon(doctor, path))
        doctor_report(doctor, VERDICT_WARNING, "daemons",
                      "none listens at %s; start it, or correct 'control'", path);
}

void doctor_check_daemons(struct doctor *doctor, const char *lender_path)
{
    const char *client_path = doctor->control_path;
    glob_t sockets = {0};
    int error = admin_places_list(&sockets);

    if (error)
        doctor_report(doctor, VERDICT_WARNING, "daemons",
                      "some may go unchecked (%s); run this as root", strerror(-error));
    for (size_t i = 0; i < sockets.gl_pathc; i++)
        check_daemon(doctor, sockets.gl_pathv[i]);
    if (client_path)
        check_named(doctor, client_path, &sockets);
    if (lender_path && !(client_path && strcmp(lender_path, client_path) == 0))
        check_named(doctor, lender_path, &sockets);
    globfree(&sockets);
}
