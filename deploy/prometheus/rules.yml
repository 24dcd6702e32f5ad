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
    expr: (sum(rate(sapwood_readings_total[15m])) or vector(0)) == 0 and on () max(sapwood_healthy{worker="scorer"}) == 1
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: No readings have arrived for 20 minutes
      runbook: docs/runbook.md#sapwoodnoreadings
  - alert: SapwoodDeadLetters
    # A series that is new has no increase, so its whole value counts.
    expr: sum((sapwood_dead_letters_total unless sapwood_dead_letters_total offset 30m) or increase(sapwood_dead_letters_total[30m])) > 10
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: Messages keep going to the dead-letter topic
      runbook: docs/runbook.md#sapwooddeadletters
  - alert: SapwoodDataLost
    expr: sum by (what) ((sapwood_losses_total unless sapwood_losses_total offset 1h) or increase(sapwood_losses_total[1h])) > 0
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
  - alert: SapwoodLoginRefused
    expr: sum by (receiver) (increase(sapwood_notifications_total{outcome="login_refused"}[5m])) > 0
    for: 0m
    labels:
      severity: critical
    annotations:
      summary: A receiver refuses the notifier's credential, so its pages wait
      runbook: docs/runbook.md#sapwoodloginrefused
  - alert: SapwoodInputDropped
    expr: sum(rate(sapwood_readings_total{outcome=~"late|repeated|too_close|leap"}[15m])) > 0.2 * sum(rate(sapwood_readings_total[15m]))
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: Over a fifth of the readings have times that teach nothing
      runbook: docs/runbook.md#sapwoodinputdropped
  - alert: SapwoodSilenceUnwatched
    expr: sum(sapwood_unwatched_sensors) > 0.2 * sum(sapwood_sensors)
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: Over a fifth of the sensors would raise no silence
      runbook: docs/runbook.md#sapwoodsilenceunwatched
  - alert: SapwoodNotificationsRejected
    expr: sum(increase(sapwood_notifications_total{outcome="rejected"}[1h])) > 0
    for: 0m
    labels:
      severity: warning
    annotations:
      summary: A receiver has rejected some alerts
      runbook: docs/runbook.md#sapwoodnotificationsrejected
  - alert: SapwoodRuleUnchecked
    expr: sum(rate(sapwood_rules_unchecked_total[15m])) > 0
    for: 30m
    labels:
      severity: warning
    annotations:
      summary: A rule's `when` cannot be checked, so the rule does not act
      runbook: docs/runbook.md#sapwoodruleunchecked
  - alert: SapwoodNoNotifier
    expr: absent(sapwood_healthy{worker="notifier"} == 1)
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: No notifier is running, so nobody is paged
      runbook: docs/runbook.md#sapwoodnonotifier
  - alert: SapwoodRecordsSkipped
    expr: sum by (topic) (increase(sapwood_skipped_records_total[1h])) > 0
    for: 0m
    labels:
      severity: warning
    annotations:
      summary: A worker has skipped records that it could not use
      runbook: docs/runbook.md#sapwoodrecordsskipped
  - alert: SapwoodMachineNotJudged
    expr: sum by (cause) (sapwood_machines_not_judged) > 0
    for: 30m
    labels:
      severity: warning
    annotations:
      summary: A machine is not being judged against its baseline
      runbook: docs/runbook.md#sapwoodmachinenotjudged
  - alert: SapwoodGroupsSplit
    expr: sum(sapwood_split_groups) > 0
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: The readings' keys split some groups, which cannot be judged rightly
      runbook: docs/runbook.md#sapwoodgroupssplit
  - alert: SapwoodBaselineUnused
    expr: max(sapwood_baselines and on (instance) sapwood_leader{role="evolver"} == 1) > sum(sapwood_machines)
    for: 30m
    labels:
      severity: warning
    annotations:
      summary: No scorer has the sensors of a machine with a baseline
      runbook: docs/runbook.md#sapwoodbaselineunused
