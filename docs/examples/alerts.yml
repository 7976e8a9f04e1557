# Alert rules for Prometheus. Fit the thresholds to your traffic.
groups:
  - name: nixie
    rules:
      - alert: NixieDown
        expr: up{job="nixie"} == 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: NixieEntityFaulted
        expr: nixie_faulted_sequence_number > 0
        labels: { severity: page }
        annotations:
          summary: "A poison message has stopped {{ $labels.entity }}."
          action: "nixie stats {{ $labels.entity }}"

      - alert: NixieMessagesDamaged
        expr: nixie_damaged_messages > 0
        labels: { severity: page }
        annotations:
          summary: "Messages of {{ $labels.entity }} fail their checksum. Suspect the disk."
          action: "nixie stats {{ $labels.entity }}"

      - alert: NixieDeadLettersArriving
        expr: increase(nixie_dead_lettered_total[10m]) > 0
        labels: { severity: ticket }
        annotations:
          summary: "Messages of {{ $labels.entity }} are being dead-lettered."
          action: "nixie dlq list {{ $labels.entity }} --since -1h"

      - alert: NixieDeadLettersForgotten
        expr: nixie_oldest_dead_letter_age_seconds > 86400
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.entity }} has had a dead letter for {{ $value | humanizeDuration }}."

      - alert: NixieForwardsFailed
        expr: nixie_transfer_dead_letters > 0
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.entity }} holds messages that could not move on."
          action: "nixie dlq list {{ $labels.entity }} --transfer"

      - alert: NixieBacklogNotMoving
        expr: min_over_time(nixie_active_messages[15m]) > 0 and increase(nixie_completed_total[15m]) == 0
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.entity }} has messages, and nobody completes any."

      # The second half catches an entity's first drop, before which it has no such series.
      - alert: NixieMessagesDropped
        expr: >
          increase(nixie_dropped_total{cause!="duplicate"}[10m]) > 0
          or (nixie_dropped_total{cause!="duplicate"} unless nixie_dropped_total offset 10m)
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.entity }} drops messages: {{ $labels.cause }}."

      - alert: NixieDiskFilling
        expr: nixie_disk_full == 1 or predict_linear(nixie_disk_free_bytes[1h], 4 * 3600) < 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "The disk of {{ $labels.instance }} is full, or will be within four hours."

      - alert: NixieClockDoubted
        expr: nixie_clock_doubted == 1
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.instance }} doubts its clock: see 'nixie clock'."

      - alert: NixieSyncsSlow
        expr: >
          histogram_quantile(0.99,
            sum by (instance, le) (rate(nixie_shard_sync_duration_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: "One commit in a hundred takes over 100 ms on {{ $labels.instance }}."

      - alert: NixieShardSaturated
        expr: rate(nixie_shard_busy_seconds_total[5m]) > 0.9
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "Shard {{ $labels.shard }} of {{ $labels.instance }} is at its limit."
