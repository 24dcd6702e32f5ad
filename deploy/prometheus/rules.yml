groups:
- name: sapwood
  rules:
  - alert: SapwoodNoScorer
    expr: absent(sapwood_healthy{worker="scorer"} == 1)
    for: 2m
    labels:
      severity: critical
    annotations:
      summary: No scorer is making progress, so sensors are unwatched
      runbook: docs/runbook.md#sapwoodnoscorer
  - alert: SapwoodWorkerStuck
    expr: min by (worker) (sapwood_healthy) == 0
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: A worker is running but makes no progress
      runbook: docs/runbook.md#sapwoodworkerstuck
  - alert: SapwoodFallingBehind
    expr: sum(sapwood_lag_messages) > 100000
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: Scorers are more than 100,000 messages behind
      runbook: docs/runbook.md#sapwoodfallingbehind
  - alert: SapwoodNoReadings
    expr: sum(rate(sapwood_readings_total[15m])) == 0
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: No readings have arrived for 20 minutes
      runbook: docs/runbook.md#sapwoodnoreadings
  - alert: SapwoodDeadLetters
    expr: sum(increase(sapwood_dead_letters_total[30m])) > 10
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: Messages keep going to the dead-letter topic
      runbook: docs/runbook.md#sapwooddeadletters
  - alert: SapwoodDataLost
    expr: sum by (what) (increase(sapwood_losses_total[1h])) > 0
    for: 0m
    labels:
      severity: warning
    annotations:
      summary: Readings or state were lost, or keys have moved
      runbook: docs/runbook.md#sapwooddatalost
  - alert: SapwoodNoEvolver
    expr: absent(sapwood_leader{role="evolver"} == 1)
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: No evolver leads, so verdicts teach nothing
      runbook: docs/runbook.md#sapwoodnoevolver
  - alert: SapwoodRedisAway
    expr: min(sapwood_redis_up) == 0
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: Redis is not answering, so forests come from Kafka
      runbook: docs/runbook.md#sapwoodredisaway
  - alert: SapwoodNotificationsFailing
    expr: sum by (receiver) (rate(sapwood_notifications_total{outcome="failed"}[5m])) > 0
    for: 10m
    labels:
      severity: critical
    annotations:
      summary: Alerts are not reaching a receiver
      runbook: docs/runbook.md#sapwoodnotificationsfailing
