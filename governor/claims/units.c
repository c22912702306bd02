#include "governor/claims/units.h"

#include "governor/claims/drop_in.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-bus.h>
#include <systemd/sd-daemon.h>

#define SYSTEMD      "org.freedesktop.systemd1"
#define MANAGER      SYSTEMD, "/org/freedesktop/systemd1", SYSTEMD ".Manager"
#define NO_SUCH_UNIT SYSTEMD ".NoSuchUnit"
#define NO_WEIGHT    UINT64_MAX
#define TIMEOUT_NS   (10 * SECOND)

/* A unit on the bus, and the last failure. All zeros to begin with. */
struct exchange {
    sd_bus *bus;
    sd_bus_message *found;
    const char *object; /* in `found` */
    sd_bus_error error;
};

void units_close(struct units *units)
{
    units->bus = sd_bus_close_unref(units->bus);
}

/* `method` is the manager's way to look `key` up. */
static int begin(struct units *units, struct exchange *exchange, const char *method,
                 const char *key)
{
    int result = units->bus ? 0 : sd_bus_open_system(&units->bus);

    exchange->bus = units->bus;
    if (result >= 0)
        result = sd_bus_set_method_call_timeout(units->bus, TIMEOUT_NS / MICROSECOND);
    if (result >= 0)
        result = sd_bus_call_method(units->bus, MANAGER, method, &exchange->error, &exchange->found,
                                    "s", key);
    return result < 0 ? result : sd_bus_message_read(exchange->found, "o", &exchange->object);
}

/* A unit may go at any time, and takes its properties with it. */
static int end(struct units *units, struct exchange *exchange, int result, const char *subject,
               struct problem *problem)
{
    if (result >= 0 ||
        sd_bus_error_has_names(&exchange->error, NO_SUCH_UNIT, SD_BUS_ERROR_UNKNOWN_OBJECT))
        result = 0;
    else
        problem_set(problem, result, "cannot settle %s with systemd (%s); check that D-Bus runs",
                    subject, exchange->error.message ? exchange->error.message : strerror(-result));
    sd_bus_message_unref(exchange->found);
    sd_bus_error_free(&exchange->error);
    if (result < 0)
        units_close(units);
    return result;
}

/* `unit` is its name, whose suffix says which interface has the settings of its cgroup. */
static int get_setting(struct exchange *exchange, const char *unit, const char *property,
                       const char *type, sd_bus_message **reply)
{
    const char *suffix = strrchr(unit, '.');
    char interface[64];

    if (!suffix || !suffix[1])
        return -EINVAL;
    snprintf(interface, sizeof(interface), SYSTEMD ".%c%s", toupper(suffix[1]), suffix + 2);
    return sd_bus_get_property(exchange->bus, SYSTEMD, exchange->object, interface, property,
                               &exchange->error, reply, type);
}

static int get_value(struct exchange *exchange, const struct claim *claim, uint64_t *value)
{
    sd_bus_message *reply = NULL;
    int result = get_setting(exchange, claim->unit, knob_property(claim->knob), "t", &reply);

    if (result >= 0)
        result = sd_bus_message_read(reply, "t", value);
    sd_bus_message_unref(reply);
    return result;
}

/* The manager names the unit that a cgroup is anywhere inside. */
int units_identify(struct units *units, struct claim *claim, const char *name,
                   struct problem *problem)
{
    struct exchange exchange = {0};
    sd_bus_message *reply = NULL;
    const char *cgroup = "";
    char *unit = NULL;
    uint64_t value = 0;

    if (sd_booted() <= 0)
        return 0;

    int result = begin(units, &exchange, "GetUnitByControlGroup", name);

    if (result >= 0)
        result = sd_bus_get_property_string(exchange.bus, SYSTEMD, exchange.object, SYSTEMD ".Unit",
                                            "Id", &exchange.error, &unit);
    if (result >= 0)
        result = get_setting(&exchange, unit, "ControlGroup", "s", &reply);
    if (result >= 0)
        result = sd_bus_message_read(reply, "s", &cgroup);
    if (result >= 0 && strcmp(cgroup, name) == 0)
        snprintf(claim->unit, sizeof(claim->unit), "%s", unit);
    if (result >= 0 && claim->unit[0] && claim->knob == KNOB_WEIGHT)
        result = get_value(&exchange, claim, &value);
    claim->was_unset |= value == NO_WEIGHT;
    sd_bus_message_unref(reply);
    free(unit);
    return end(units, &exchange, result, name, problem);
}

static int set_property(struct exchange *exchange, const struct claim *claim, uint64_t value)
{
    const char *property = knob_property(claim->knob);
    const int runtime = true;
    int result = drop_in_set_aside(claim->unit, property);

    if (result >= 0)
        result = sd_bus_call_method(exchange->bus, MANAGER, "SetUnitProperties", &exchange->error,
                                    NULL, "sba(sv)", claim->unit, runtime, 1, property, "t", value);
    /* Without an answer, systemd may yet write its file. The next attempt sees to that. */
    return result < 0 ? result : drop_in_put_back(claim->unit, property);
}

int units_hold(struct units *units, const struct claim *claim, struct problem *problem)
{
    struct exchange exchange = {0};
    int result = begin(units, &exchange, "GetUnit", claim->unit);

    if (result >= 0)
        result = set_property(&exchange, claim, claim->written);
    return end(units, &exchange, result, claim->unit, problem);
}

int units_release(struct units *units, const struct claim *claim, struct problem *problem)
{
    const char *property = knob_property(claim->knob);
    struct exchange exchange = {0};
    bool is_to_unset = claim->was_unset && claim->original == DEFAULT_WEIGHT;
    uint64_t value = 0;
    int result = begin(units, &exchange, "GetUnit", claim->unit);

    if (result >= 0)
        result = get_value(&exchange, claim, &value);
    if (result >= 0 && value != claim->original && claim_explains(claim, value))
        result = set_property(&exchange, claim, is_to_unset ? NO_WEIGHT : claim->original);
    result = end(units, &exchange, result, claim->unit, problem);
    if (result == 0 && (result = drop_in_put_back(claim->unit, property)) < 0)
        problem_set(problem, result, "cannot restore the files of %s under /run/systemd: %s",
                    claim->unit, strerror(-result));
    return result;
}
