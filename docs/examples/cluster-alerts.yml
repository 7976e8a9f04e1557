# Prometheus rules for a cluster, beside alerts.yml. Scrape every node's --status-listen port.
groups:
  - name: nixie-cluster
    rules:
      - alert: NixieNoQuorum
        expr: max by (job) (nixie_cluster_quorum) == 0
        for: 15s
        labels: { severity: page }
        annotations:
          summary: "The cluster has no quorum, and serves nobody."

      - alert: NixieNoSpareNode
        expr: min by (job) (nixie_cluster_spare_voters) == 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "One more loss would stop the cluster: see 'nixie cluster status'."

      - alert: NixieMemberDown
        expr: min by (job, peer) (nixie_cluster_member_reachable) == 0
        for: 2m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.peer }} does not answer the leader."

      - alert: NixieMemberLagging
        expr: max by (job, peer) (nixie_cluster_member_lag_entries) > 10000
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.peer }} is not catching up."

      - alert: NixieMemberDiskFull
        expr: max by (job, peer) (nixie_cluster_member_disk_full) == 1
        for: 1m
        labels: { severity: page }
        annotations:
          summary: "The disk of {{ $labels.peer }} is below the reserve."

      - alert: NixieElectionsFrequent
        expr: max by (job) (delta(nixie_cluster_term[15m])) > 6
        labels: { severity: ticket }
        annotations:
          summary: "Leaders keep changing: look for a slow disk or network, or raise --election-timeout."

      - alert: NixieClocksApart
        expr: max by (job, peer) (abs(nixie_cluster_member_clock_ahead_seconds)) > 1
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: "The clock of {{ $labels.peer }} is over a second from the leader's."
