# For `promtool test rules`, which monitoring.sh runs: each alert fires, and not too early.
rule_files: [../../etc/alerts.yml]
evaluation_interval: 1m

tests:
  - name: clients and lenders, as two traders see them
    interval: 1m
    input_series:
      - series: rpswap_cluster_client_health{job="rpswap",instance="t1",name="lost",state="failed"}
        values: 0 1x10
      - series: rpswap_cluster_client_health{job="rpswap",instance="t2",name="lost",state="failed"}
        values: 0 1x10
      - series: rpswap_cluster_client_health{job="rpswap",instance="t1",name="thin",state="degraded"}
        values: 1x10
      - series: rpswap_cluster_client_health{job="rpswap",instance="t1",name="mended",state="degraded"}
        values: 1 1 0x8
      - series: rpswap_cluster_client_health{job="rpswap",instance="t1",name="dead",state="vanished"}
        values: 1x10
      - series: rpswap_cluster_client_low_room{job="rpswap",instance="t1",name="tight"}
        values: 1x10
      - series: rpswap_cluster_lender_state{job="rpswap",instance="t1",name="dead",state="vanished"}
        values: 1x10
      - series: rpswap_cluster_lender_state{job="rpswap",instance="t2",name="dead",state="vanished"}
        values: 1x10
      - series: rpswap_cluster_lender_state{job="rpswap",instance="t1",name="far",state="vanished"}
        values: 1x10
      - series: rpswap_cluster_lender_state{job="rpswap",instance="t2",name="far",state="vanished"}
        values: 0x10
    alert_rule_test:
      - {eval_time: 0m, alertname: RpswapClientLostPages}
      - eval_time: 1m
        alertname: RpswapClientLostPages
        exp_alerts:
          - exp_labels: {job: rpswap, name: lost, severity: critical}
            exp_annotations:
              summary: Client lost has lost pages.
              description: Run 'rpctl status' on its host for the cause.
      - {eval_time: 1m, alertname: RpswapClientDegraded}
      - eval_time: 2m
        alertname: RpswapClientDegraded
        exp_alerts:
          - exp_labels: {job: rpswap, name: thin, severity: warning}
            exp_annotations:
              summary: Client thin lacks copies or room.
              description: Run 'rptrader status' for the cause.
      - {eval_time: 0m, alertname: RpswapClientVanished}
      - eval_time: 1m
        alertname: RpswapClientVanished
        exp_alerts:
          - exp_labels: {job: rpswap, name: dead, severity: warning}
            exp_annotations:
              summary: Client dead has stopped reporting.
              description: Its host may be down, frozen or cut off.
      - {eval_time: 4m, alertname: RpswapClientLowOnRoom}
      - eval_time: 5m
        alertname: RpswapClientLowOnRoom
        exp_alerts:
          - exp_labels: {job: rpswap, name: tight, severity: warning}
            exp_annotations:
              summary: Client tight has little room left to grow into.
              description: Add a lender, or raise lend-max.
      - {eval_time: 0m, alertname: RpswapLenderVanished}
      - eval_time: 5m
        alertname: RpswapLenderVanished
        exp_alerts:
          - exp_labels: {job: rpswap, name: dead, severity: warning}
            exp_annotations:
              summary: Lender dead has vanished.
              description: It stopped without draining, or its host is down or cut off.

  - name: one trader goes down, and then the other
    interval: 1m
    input_series:
      - series: up{job="rpswap",instance="t1"}
        values: 0x10
      - series: up{job="other",instance="x"}
        values: 0x10
      - series: rpswap_cluster_health{job="rpswap",instance="t2",state="healthy"}
        values: 1x4 stale
    alert_rule_test:
      - {eval_time: 1m, alertname: RpswapTraderDown}
      - eval_time: 2m
        alertname: RpswapTraderDown
        exp_alerts:
          - exp_labels: {job: rpswap, instance: t1, severity: warning}
            exp_annotations:
              summary: Trader t1 does not answer.
              description: Paging goes on, but the cluster has one directory fewer.
      - {eval_time: 6m, alertname: RpswapNoTrader}
      - eval_time: 7m
        alertname: RpswapNoTrader
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No trader answers.
              description: Clients may be unable to replace a lender, and their health is unknown.

  - name: advice that goes unheeded
    interval: 5m
    input_series:
      - series: rpswap_cluster_attention{job="rpswap",instance="t1",kind="no_spare_room"}
        values: 1x300
      - series: rpswap_cluster_attention{job="rpswap",instance="t1",kind="mixed_versions"}
        values: 1x300
      - series: rpswap_cluster_attention{job="rpswap",instance="t1",kind="mixed_keys"}
        values: 1x300
    alert_rule_test:
      - {eval_time: 14m, alertname: RpswapNoSpareRoom}
      - eval_time: 15m
        alertname: RpswapNoSpareRoom
        exp_alerts:
          - exp_labels: {job: rpswap, severity: warning}
            exp_annotations:
              summary: The cluster has too little room to lose its largest lender.
              description: Add a lender, or raise lend-max.
      - {eval_time: 59m, alertname: RpswapMixedKeys}
      - eval_time: 1h
        alertname: RpswapMixedKeys
        exp_alerts:
          - exp_labels: {job: rpswap, severity: warning}
            exp_annotations:
              summary: A step of a key rotation has been left unfinished.
              description: Run 'rptrader status' to see which daemons are behind.
      - {eval_time: 23h, alertname: RpswapMixedVersions}
      - eval_time: 24h
        alertname: RpswapMixedVersions
        exp_alerts:
          - exp_labels: {job: rpswap, severity: info}
            exp_annotations:
              summary: An upgrade has been left unfinished.
              description: Run 'rptrader status' to see which daemons are behind.
