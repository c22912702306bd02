#include "rpsrvd/options.h"

#include <string.h>

const struct program *lender_options_init(struct lender_options *options)
{
    struct lender_config *config = &options->config;
    const struct setting table[] = {
        {"listen", SETTING_ADDRESS, &options->listen,
         .help = "where to serve, over TCP and UDP (default: all addresses, port 7441)"},
        {"lend-max", SETTING_SIZE, &config->lend_max_bytes,
         .help = "the most memory to lend (default: all that is spare)"},
        {"max-threshold", SETTING_PERCENT, &config->max_percent,
         .help = "the share of RAM that the host's use and its loans may reach", .min = 12},
        {"poll", SETTING_TIME, &config->poll_ns, .help = "how often to work out the advert",
         .min = 10 * MILLISECOND, .max = 3600 * SECOND},
        {"lease-timeout", SETTING_TIME, &config->lease_timeout_ns,
         .help = "when a silent client's pages are dropped", .min = SECOND,
         .max = 3600 * SECOND * 24 * 365},
        {"state-dir", SETTING_PATH, &options->state_dir,
         .help = "where to remember that lending is paused (default: see 'man rpsrvd')"},
        {0},
    };

    _Static_assert(sizeof(table) == sizeof(options->table), "it holds them all");
    *options = (struct lender_options){
        .config = {.lend_max_bytes = UINT64_MAX,
                   .max_percent = 90,
                   .poll_ns = 10 * SECOND,
                   .lease_timeout_ns = 3600 * SECOND,
                   .lock_memory = true},
        .program = {.name = "rpsrvd",
                    .usage = "--traders ADDR,... [OPTION]...",
                    .summary = "Lends this host's spare memory to rpswap clients.",
                    .section = "rpsrvd",
                    .settings = options->table},
    };
    memcpy(options->table, table, sizeof(table));
    return &options->program;
}
