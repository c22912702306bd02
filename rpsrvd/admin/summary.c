#include "rpsrvd/admin/summary.h"

#include "proto/units.h"
#include "rpsrvd/core/state.h"

#include <stdio.h>

static bool reaches_trader(const struct lender *lender)
{
    for (unsigned i = 0; i < TRADERS_MAX; i++)
        if (lender->trader_links[i].in_use && lender->trader_links[i].open)
            return true;
    return false;
}

void lender_summary(const struct lender *lender, char *line, size_t size)
{
    struct unit_text leased = size_format(lender->leased_bytes);
    const char *restraint = advert_restraint(lender);

    if (lender->lending == LENDING_ENDED)
        snprintf(line, size, "draining, %s left for clients to move; see 'rpctl status'",
                 leased.text);
    else
        snprintf(line, size, "%s, %s leased, %s stored, %s on offer%s%s%s",
                 lender->lending == LENDING ? "lending" : "paused", leased.text,
                 size_format(lender->store.bytes).text, size_format(advert_bytes(lender)).text,
                 reaches_trader(lender) ? "" : ", no trader in reach", restraint ? "; " : "",
                 restraint ? restraint : "");
}
