/* Any sequence of control messages to a trader. The view of what it then knows must be plain text.
 */
#include "tests/fuzz/stage.h"
#include "trader/trader.h"
#include "trader/view/present.h"

#include <stdlib.h>

static void add_member(void *roster, struct message *entry)
{
    fuzz_check(roster_add(roster, entry) == 0);
}

static void check_view(const struct trader *trader, uint64_t now)
{
    const struct selection selection = {.filter = "*"};
    struct survey survey = {0};
    struct view view;
    uint32_t cursor = 0;
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    do
        cursor = members_survey(trader_members(trader), cursor, now, add_member, &survey.roster);
    while (cursor != 0);
    fuzz_check(out && roster_settle(&survey.roster) == 0 && view_make(&survey, &view) == 0);
    present_text(out, &view, &selection);
    present_metrics(out, &view);
    fuzz_check(present_json(out, &view, &selection) == 0 && fclose(out) == 0);
    for (size_t i = 0; i < size; i++)
        fuzz_check(text[i] == '\n' || (text[i] >= ' ' && text[i] <= '~'));
    free(text);
    view_free(&view);
    survey_free(&survey);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct reader input = {.at = data, .left = size};
    struct stage stage;

    stage_init(&stage);

    struct trader *trader = trader_new(&stage.io);

    fuzz_check(trader);
    stage_attach(&stage, trader_core(trader));
    while (input.left > 0)
        stage_step(&stage, &input);
    check_view(trader, stage.now);
    stage.now += 2 * 3600 * SECOND; /* no advert may live this long */
    stage_run(&stage);
    fuzz_check(trader_advert_count(trader) == 0);
    trader_free(trader);
    stage_destroy(&stage);
    return 0;
}
