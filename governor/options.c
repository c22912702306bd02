#include "governor/options.h"

const struct program *governor_options_init(struct governor_options *options)
{
    struct governor_config *config = &options->config;

    *options = (struct governor_options){
        .config = {.protect = true,
                   .hold_back = true,
                   .turn_ns = 30 * SECOND,
                   .offload_time_ns = 3 * 3600 * SECOND,
                   .offload_stall_ns = MILLISECOND},
        .table =
            {
                {"cgroup", SETTING_PATH, &options->cgroup, .required = true,
                 .help = "the group whose children to govern, such as machine.slice"},
                {"protect", SETTING_FLAG, &config->protect,
                 .help = "shield children that thrash together, in turns"},
                {"share", SETTING_FLAG, &config->share,
                 .help = "in a shortage, divide memory by CPU weight and by who gains from it"},
                {"offload", SETTING_FLAG, &config->offload,
                 .help = "push cold pages out before there is a shortage"},
                {"turn", SETTING_TIME, &config->turn_ns, .min = 2 * SECOND, .max = 3600 * SECOND,
                 .help = "how long a child is shielded before the next"},
                {"hold-back", SETTING_FLAG, &config->hold_back,
                 .help = "give a child that thrashes the least CPU weight until its turn"},
                {"offload-time", SETTING_TIME, &config->offload_time_ns, .min = 5 * SECOND,
                 .max = 7 * 24 * 3600 * SECOND,
                 .help = "the time in which about two thirds of an idle child's memory leave"},
                {"offload-stall", SETTING_TIME, &config->offload_stall_ns, .min = 10 * MICROSECOND,
                 .max = 500 * MILLISECOND,
                 .help = "how long a child may wait for memory in each second, before offload "
                         "leaves it alone"},
                {"client-control", SETTING_PATH, &options->client_control,
                 .help = "the admin socket of the client whose health offload heeds (default: "
                         "where rpctl looks for it)"},
                {"dry-run", SETTING_FLAG, &options->dry_run,
                 .help = "report the decisions, and change nothing"},
            },
        .program = {.name = "rpgovernor",
                    .usage = "--cgroup PATH [OPTION]...",
                    .summary = "Decide whose pages go, among the children of one cgroup.\n\n"
                               "Commands:\n"
                               "  undo  restore the settings of governors that were killed",
                    .section = "rpgovernor",
                    .settings = options->table},
    };
    return &options->program;
}
