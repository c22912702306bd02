#include "rpsrvd/admin/summary.h"

#include "base/units.h"
#include "rpsrvd/core/lending/lending.h"

#include <stdio.h>

static bool reaches_trader(const struct lending *lending)
{
    for (unsigned i = 0; i < lending->publisher.uplinks.count; i++)
        if (lending->publisher.uplinks.at[i].open)
            return true;
    return false;
}

void lender_summary(const struct lender *lender, char *line, size_t size)
{
    const struct lending *lending = lender_lending(lender);
    struct unit_text leased = size_format(lending->leased_bytes);
    const char *restraint = advert_restraint(lending);

    if (lending->state == LENDING_ENDED)
        snprintf(line, size, "draining, %s left for clients to move; see 'rpctl status'",
                 leased.text);
    else
        snprintf(line, size, "%s, %s leased, %s stored, %s on offer%s%s%s",
                 lending->state == LENDING ? "lending" : "paused", leased.text,
                 size_format(lending->serving->store.bytes).text,
                 size_format(advert_bytes(lending)).text,
                 reaches_trader(lending) ? "" : ", no trader in reach", restraint ? "; " : "",
                 restraint ? restraint : "");
}
