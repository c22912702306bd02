# Prometheus alert rules for an rpswap cluster. They expect a job called "rpswap" that scrapes every
# trader's --metrics-listen address.
#
# Each trader has the whole cluster, but may be cut off from a part of it. So a daemon counts as
# vanished only if all the traders that know it agree, and as unwell if any of them says so.
groups:
  - name: rpswap
    rules:
      - alert: RpswapClientLostPages
        expr: max without (instance, state) (rpswap_cluster_client_health{state="failed"}) == 1
        labels:
          severity: critical
        annotations:
          summary: Client {{ $labels.name }} has lost pages.
          description: Run 'rpctl status' on its host for the cause.

      - alert: RpswapClientDegraded
        expr: max without (instance, state) (rpswap_cluster_client_health{state="degraded"}) == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: Client {{ $labels.name }} lacks copies or room.
          description: Run 'rptrader status' for the cause.

      - alert: RpswapClientVanished
        expr: min without (instance, state) (rpswap_cluster_client_health{state="vanished"}) == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: Client {{ $labels.name }} has stopped reporting.
          description: Its host may be down, frozen or cut off.

      - alert: RpswapClientLowOnRoom
        expr: max without (instance) (rpswap_cluster_client_low_room) == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Client {{ $labels.name }} has little room left to grow into.
          description: Add a lender, or raise lend-max.

      - alert: RpswapLenderVanished
        expr: min without (instance, state) (rpswap_cluster_lender_state{state="vanished"}) == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: Lender {{ $labels.name }} has vanished.
          description: It stopped without draining, or its host is down or cut off.

      - alert: RpswapNoSpareRoom
        expr: min without (instance, kind) (rpswap_cluster_attention{kind="no_spare_room"}) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The cluster has too little room to lose its largest lender.
          description: Add a lender, or raise lend-max.

      - alert: RpswapTraderDown
        expr: up{job="rpswap"} == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: Trader {{ $labels.instance }} does not answer.
          description: Paging goes on, but the cluster has one directory fewer.

      - alert: RpswapNoTrader
        expr: absent(rpswap_cluster_health)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No trader answers.
          description: Clients may be unable to replace a lender, and their health is unknown.

      - alert: RpswapMixedVersions
        expr: max without (instance, kind) (rpswap_cluster_attention{kind="mixed_versions"}) > 0
        for: 1d
        labels:
          severity: info
        annotations:
          summary: An upgrade has been left unfinished.
          description: Run 'rptrader status' to see which daemons are behind.

      - alert: RpswapMixedKeys
        expr: max without (instance, kind) (rpswap_cluster_attention{kind="mixed_keys"}) > 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: A step of a key rotation has been left unfinished.
          description: Run 'rptrader status' to see which daemons are behind.
