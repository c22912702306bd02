#include "rpsrvd/admin/forecast.h"

#include "rpsrvd/core/lending/lending.h"

static void forget_caller(void *user)
{
    ((struct lender_admin *)user)->forecast_call = NULL;
}

void forecast_command(struct lender_admin *admin, struct admin_call *call, const json_t *request)
{
    struct revoke_order order = {0};
    json_int_t amount = 0;
    const char *command;
    int error = json_unpack((json_t *)request, "{ss s?s s?I !}", "command", &command, "client",
                            &order.client, "amount_bytes", &amount);

    order.amount_bytes = (uint64_t)amount;
    if (error || amount < 0) {
        admin_fail(call, "forecast takes only client and amount_bytes");
    } else if (admin->forecast_call) {
        admin_fail(call, "another forecast is being made; try again");
    } else if (lender_forecast(admin->lender, &order, shell_now()) < 0) {
        admin_fail(call, NO_SUCH_CLIENT, order.client);
    } else {
        admin->forecast_call = call;
        admin_on_leave(call, forget_caller, admin);
    }
}

static json_t *pack_prospect(const struct borrower *borrower)
{
    static const char *const keys[FATES] = {"moves_bytes", "to_disk_bytes", "loses_copy_bytes",
                                            "stays_bytes"};
    const struct prospect *prospect = &borrower->prospect;
    json_t *row = json_pack("{ss sI}", "name", borrower->name, "leased_bytes",
                            (json_int_t)borrower->leased_bytes);

    if (prospect->state == PROSPECT_TOO_OLD)
        json_object_set_new(row, "unknown", json_string("it is of the first release"));
    else if (prospect->state != PROSPECT_KNOWN)
        json_object_set_new(row, "unknown", json_string("it does not answer"));
    else
        for (unsigned fate = 0; fate < FATES; fate++)
            json_object_set_new(row, keys[fate], json_integer((json_int_t)prospect->bytes[fate]));
    return row;
}

static json_t *pack_forecast(const struct lending *lending)
{
    json_t *clients = json_array();

    list_for_each (at, &lending->borrowers) {
        const struct borrower *borrower = container_of(at, struct borrower, link);

        if (borrower->prospect.state != PROSPECT_NONE)
            json_array_append_new(clients, pack_prospect(borrower));
    }
    return json_pack("{so}", "clients", clients);
}

void forecast_turn(struct lender_admin *admin)
{
    const struct lending *lending = lender_lending(admin->lender);

    if (!admin->forecast_call || forecast_is_running(&lending->forecast))
        return;
    if (lending->forecast.stage == FORECAST_NO_TRADER)
        admin_fail(admin->forecast_call,
                   "no trader answers, so nobody can tell where the pages would go");
    else
        admin_reply(admin->forecast_call, pack_forecast(lending));
    admin->forecast_call = NULL;
}
