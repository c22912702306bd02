#include "rpctl/forecast.h"

#include "base/units.h"
#include "rpctl/daemons.h"
#include "rpctl/fields.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

enum {
    NAME_WIDTH_MAX = 20, /* a longer one gets a line of its own */
};

static const struct column {
    const char *title, *key;
} columns[] = {
    {"LEASED", "leased_bytes"},     {"MOVES", "moves_bytes"},
    {"TO DISK", "to_disk_bytes"},   {"LOSES COPY", "loses_copy_bytes"},
    {"CANNOT MOVE", "stays_bytes"},
};

static uint64_t total_of(const json_t *clients, const char *key)
{
    uint64_t bytes = 0;

    for (size_t i = 0; i < json_array_size(clients); i++)
        bytes += reply_number(json_array_get(clients, i), key);
    return bytes;
}

static void print_table(const json_t *clients)
{
    int width = (int)strlen("CLIENT");

    for (size_t i = 0; i < json_array_size(clients); i++)
        width =
            (int)max_u64((uint64_t)width, strlen(field_text(json_array_get(clients, i), "name")));
    width = width < NAME_WIDTH_MAX ? width : NAME_WIDTH_MAX;
    printf("%-*s", width, "CLIENT");
    for (size_t column = 0; column < ARRAY_LEN(columns); column++)
        printf(" %11s", columns[column].title);
    for (size_t i = 0; i < json_array_size(clients); i++) {
        const json_t *client = json_array_get(clients, i);
        const char *name = field_text(client, "name"), *unknown = field_text(client, "unknown");

        if (strlen(name) > NAME_WIDTH_MAX)
            printf("\n%s\n%*s", name, width, "");
        else
            printf("\n%-*s", width, name);
        for (size_t column = 0; column < (*unknown ? 1 : ARRAY_LEN(columns)); column++)
            printf(" %11s", size_format(reply_number(client, columns[column].key)).text);
        if (*unknown)
            printf("  cannot say: %s", unknown);
    }
    putchar('\n');
}

void forecast_print(const json_t *forecast)
{
    const json_t *clients = json_object_get(forecast, "clients");
    uint64_t lost_bytes = total_of(clients, "loses_copy_bytes");
    struct problem problem;

    if (json_array_size(clients) == 0) {
        puts("Nothing is lent.");
        return;
    }
    print_table(clients);
    if (forecast_judge(forecast, true, &problem) == 0)
        puts("Every page would keep all its copies. Nothing has changed.");
    else if (lost_bytes > 0)
        printf("%s would be left with one copy, for lack of room elsewhere. Nothing has changed.\n",
               size_format(lost_bytes).text);
    fflush(stdout);
}

int forecast_judge(const json_t *forecast, bool keeps_copies, struct problem *problem)
{
    const json_t *clients = json_object_get(forecast, "clients");
    uint64_t staying_bytes = total_of(clients, "stays_bytes");
    uint64_t lost_bytes = total_of(clients, "loses_copy_bytes");

    if (staying_bytes > 0)
        return problem_set(problem, -ENOSPC,
                           "%s has no other copy and nowhere to go; make room on another lender",
                           size_format(staying_bytes).text);
    if (keeps_copies && lost_bytes > 0)
        return problem_set(problem, -ENOSPC,
                           "%s would lose a copy; make room on a lender in another domain than the "
                           "client's and the other copy's",
                           size_format(lost_bytes).text);
    for (size_t i = 0; keeps_copies && i < json_array_size(clients); i++) {
        const json_t *client = json_array_get(clients, i);

        if (*field_text(client, "unknown"))
            return problem_set(problem, -EPROTO,
                               "client %s cannot say whether it would lose a copy: %s",
                               field_text(client, "name"), field_text(client, "unknown"));
    }
    return 0;
}
