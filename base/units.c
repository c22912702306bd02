#include "base/units.h"

#include <stdio.h>

struct unit {
    uint64_t scale;
    const char *name;
};

/* `units` runs from the largest down to a scale of 1. */
static struct unit_text unit_format(uint64_t value, const struct unit *units)
{
    struct unit_text out;

    while (units->scale > 1 && value < units->scale)
        units++;
    double scaled = (double)value / (double)units->scale;
    int decimals = value % units->scale == 0 || scaled >= 100 ? 0 : 1;

    snprintf(out.text, sizeof(out.text), "%.*f %s", decimals, scaled, units->name);
    return out;
}

struct unit_text size_format(uint64_t bytes)
{
    static const struct unit units[] = {
        {1024 * GIB, "TiB"}, {GIB, "GiB"}, {MIB, "MiB"}, {KIB, "KiB"}, {1, "B"},
    };

    return unit_format(bytes, units);
}

struct unit_text time_format(uint64_t time_ns)
{
    static const struct unit units[] = {
        {3600 * SECOND, "h"}, {60 * SECOND, "min"}, {SECOND, "s"},
        {MILLISECOND, "ms"},  {MICROSECOND, "us"},  {1, "ns"},
    };

    return time_ns == 0 ? (struct unit_text){"0 s"} : unit_format(time_ns, units);
}
