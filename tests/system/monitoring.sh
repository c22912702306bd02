#!/usr/bin/env bash
# Prometheus scrapes the whole cluster from a trader, and the alert rules do what they say.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/lib/view.sh
. "$TESTS/lib/view.sh"

export NAME='q"\n\%s}{x=",y'
RULES=$TESTS/../etc/alerts.yml

promtool check rules "$RULES"
promtool test rules "$TESTS/system/alerts.yml"
diff <(sed -n 's/.*- alert: //p' "$RULES" | sort) \
    <(sed -n 's/.*alertname: \([A-Za-z]*\).*/\1/p' "$TESTS/system/alerts.yml" | sort -u)

# answers EXPRESSION CONDITION: a jq condition on the list of Prometheus's results.
answers() {
    promtool query instant --format json http://127.0.0.1:9090 "$1" | jq --exit-status "$2"
}

# All but the values.
series() {
    { scrape t && rpctl --control a.ctl metrics; } | sed '/^#/d; s/ [^ ]*$//'
}

has_same_series() {
    series | diff before.series -
}

MODE=remote-mirror
host t
trader t --metrics-listen "$(address t)"
lender a --poll 500ms
lender b --domain "$NAME" --poll 500ms
client c --size 4M --name "$NAME" --report 500ms
client twin --size 8M --name "$NAME" --report 500ms
fill c 1M

cat >prometheus.yml <<END
global: {scrape_interval: 1s, evaluation_interval: 1s}
rule_files: [$RULES]
scrape_configs:
  - job_name: rpswap
    static_configs: [{targets: ['$(address t):7442']}]
END
start prometheus prometheus --config.file prometheus.yml --storage.tsdb.path data \
    --web.listen-address 127.0.0.1:9090

wait_for eval "scrape t | tee metrics.out | grep -x 'rpswap_cluster_used_bytes $MIB'"
promtool check metrics <metrics.out
! LC_ALL=C grep '[^ -~]' metrics.out || fail "not plain text"
grep -o 'rpswap_[a-z_]*' "$RULES" | while read -r metric; do
    grep -q "^${metric}[{ ]" metrics.out || fail "the rules use $metric, which is not served"
done

# A client that calls from other ports, under another incarnation, has the same series.
series >before.series
stop twin
client twin --size 8M --name "$NAME" --report 500ms
wait_for has_same_series

WAIT_S=60 wait_for answers 'rpswap_cluster_client_size_bytes' "[.[] | [.metric.name, .metric.twin, .value[1]]]
    | sort == [[env.NAME, null, \"$((4 * MIB))\"], [env.NAME, \"2\", \"$((8 * MIB))\"]]"
answers 'rpswap_cluster_lender_info{name="b"}' '.[0].metric.domain == env.NAME'
crash b
wait_for answers 'ALERTS{alertname=~"RpswapLenderVanished|RpswapClientDegraded"}' \
    '[.[].metric.name] | sort == ["b", env.NAME, env.NAME]'
stop prometheus
