#include "rpclient/core/placement/room/census.h"

#include "base/units.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

struct subject {
    char text[32];
};

void census_add(struct census *census, const struct message *advert, const char *own_domain,
                uint64_t wanted_bytes)
{
    census->lenders++;
    census->wanted_bytes = wanted_bytes;
    if (strcmp(advert->domain, own_domain) == 0) {
        census->in_own_domain++;
    } else if (advert->bytes == 0) {
        census->without_offer++;
    } else if (advert->bytes < wanted_bytes) {
        census->too_small++;
        census->largest_small_bytes = max_u64(census->largest_small_bytes, advert->bytes);
    }
}

static struct subject lenders_do(unsigned count, const char *one_does, const char *many_do)
{
    struct subject subject;

    snprintf(subject.text, sizeof(subject.text), "%u lender%s %s", count, count == 1 ? "" : "s",
             count == 1 ? one_does : many_do);
    return subject;
}

static void append(char *text, size_t size, const char *format, ...) PRINTF_LIKE(3, 4);

static void append(char *text, size_t size, const char *format, ...)
{
    size_t length = strlen(text);
    va_list args;

    va_start(args, format);
    vsnprintf(text + length, size - length, format, args);
    va_end(args);
}

void census_describe(const struct census *census, char *text, size_t size)
{
    text[0] = '\0';
    if (census->is_taken && census->lenders == 0)
        append(text, size, "the trader knows no lenders at all; ");
    if (census->in_own_domain > 0)
        append(text, size, "%s in this host's domain; ",
               lenders_do(census->in_own_domain, "is", "are").text);
    if (census->without_offer > 0)
        append(text, size, "%s full, paused or short of memory; ",
               lenders_do(census->without_offer, "is", "are").text);
    if (census->too_small > 0)
        append(text, size, "%s at most %s, less than the %s for one stretch, so lower --stretch; ",
               lenders_do(census->too_small, "offers", "offer").text,
               size_format(census->largest_small_bytes).text,
               size_format(census->wanted_bytes).text);
}
