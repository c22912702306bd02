#include "rpclient/takeover/outcome.h"

#include "common/os/log.h"
#include "common/os/text.h"

#include <string.h>

void outcome_apply_tuning(struct takeover_context *context)
{
    const struct takeover_parts *parts = &context->parts;
    const struct options_tuning *before = &context->handover.configured;
    struct options_tuning after = options_tuning(parts->options);
    bool resized = after.cache_bytes != before->cache_bytes;

    if (after.policy != before->policy)
        cache_set_policy(client_cache(parts->client), parts->options->cache.policy);
    if (after.prefetch != before->prefetch)
        cache_set_prefetch(client_cache(parts->client), after.prefetch);
    if (after.slice_ns != before->slice_ns || after.period_ns != before->period_ns ||
        after.no_spare != before->no_spare)
        client_change_qos(parts->client, &parts->options->client.qos, context->now);
    cache_control_aim(parts->cache, resized ? after.cache_bytes : context->handover.cache_bytes,
                      context->handover.cache_bytes);
    parts->shared->head->shrunk_from_bytes = 0;
}

json_t *outcome_announce(const struct takeover_context *context)
{
    const struct handover *handover = &context->handover;
    const struct options_overruled *overruled = &handover->overruled;
    char program[PATH_MAX];

    memcpy(program, handover->program, sizeof(program));
    text_make_plain(program);
    if (handover->is_reload)
        log_info("reloaded the settings, and the keys %s",
                 key_ring_format(&context->parts.daemon->keys).text);
    else
        log_info("the upgrade is complete: this is version " RPSWAP_VERSION);
    if (*overruled->settings)
        log_warning("these settings have changed, but need a restart: %s", overruled->settings);
    if (*overruled->kept_keys.text)
        log_warning("keeping the keys %s, since some pages are on no lender that has accepted "
                    "another",
                    overruled->kept_keys.text);
    // clang-format off
    return json_pack("{ss ss ss so so ss ss ss*}",
        "role", "client",
        "version", RPSWAP_VERSION,
        "program", program,
        "keys", daemon_report_keys(context->parts.daemon),
        "warnings", daemon_report_warnings(&overruled->warnings),
        "needs_restart", overruled->settings,
        "keys_kept", overruled->kept_keys.text,
        "warning", cache_control_shortfall(context->parts.cache));
    // clang-format on
}
